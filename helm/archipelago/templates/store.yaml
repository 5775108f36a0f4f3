{{- $location := include "archipelago.store.location" . }}
{{- $node := include "archipelago.store.node" . }}
{{- with include "archipelago.store.recorded" . | fromYaml }}
{{- if or (ne .location $location) (and .node (ne .node $node)) }}
{{- $was := list .location .node | compact | join " on " }}
{{- $now := list $location $node | compact | join " on " }}
{{- $forget := printf "kubectl -n %s delete configmap %s-store" $.Release.Namespace (include "archipelago.fullname" $) }}
{{- fail (printf "the volumes are in %s, but these values name %s; pass the former values, or if you mean to change stores, first run: %s" $was $now $forget) }}
{{- end }}
{{- end }}
# Where the volumes are. It outlives the release, since an empty store elsewhere would look like their loss.
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "archipelago.metadata" (list . "store") | nindent 2 }}
  annotations:
    helm.sh/resource-policy: keep
data:
  location: {{ quote $location }}
  node: {{ quote $node }}
