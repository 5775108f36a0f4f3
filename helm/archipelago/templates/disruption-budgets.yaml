{{- $components := list "blocker" "mapperd" "synapse" }}
{{- if .Values.gateway.credentialsSecretName }}{{ $components = append $components "gateway" }}{{ end }}
{{- range $component := $components }}
{{- if gt (int (get $.Values $component).replicas) 1 }}
---
# One at a time. A pod that is not ready, as none is while the store is away, may always go.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "archipelago.metadata" (list $ $component) | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "archipelago.selector" (list $ $component) | nindent 6 }}
{{- end }}
{{- end }}
