{{/* Not empty if the store is a directory that one node alone has. */}}
{{- define "archipelago.store.isLocal" -}}
{{- with .Values.store }}{{ if and (eq .type "file") (not .shared) (not .claim) }}true{{ end }}{{ end -}}
{{- end }}

{{- define "archipelago.store.location" -}}
{{- with .Values.store -}}
{{- if eq .type "rados" -}}
rados:{{ list .rados.pool .rados.namespace | compact | join "/" }}
{{- else if .claim -}}
claim:{{ .claim }}
{{- else -}}
{{ .type }}:{{ clean .path }}{{ if include "archipelago.store.isLocal" $ }} (unshared){{ end }}
{{- end -}}
{{- end -}}
{{- end }}

{{/* What an earlier install or upgrade recorded, as YAML. */}}
{{- define "archipelago.store.recorded" -}}
{{- $name := printf "%s-store" (include "archipelago.fullname" .) -}}
{{- (lookup "v1" "ConfigMap" .Release.Namespace $name).data | default dict | toYaml -}}
{{- end }}

{{/* A node that has the store's label, or else the first that could run the blocker now. */}}
{{- define "archipelago.store.firstNode" -}}
{{- $labelled := list -}}
{{- $usable := list -}}
{{- range $node := (lookup "v1" "Node" "" "").items -}}
  {{- $labels := $node.metadata.labels | default dict -}}
  {{- $fits := not $node.spec.unschedulable -}}
  {{- $isReady := false -}}
  {{- range $node.status.conditions }}{{ if and (eq .type "Ready") (eq .status "True") }}{{ $isReady = true }}{{ end }}{{ end -}}
  {{- range $node.spec.taints }}{{ if ne .effect "PreferNoSchedule" }}{{ $fits = false }}{{ end }}{{ end -}}
  {{- range $key, $value := $.Values.blocker.nodeSelector }}{{ if ne (get $labels $key) $value }}{{ $fits = false }}{{ end }}{{ end -}}
  {{- if eq (get $labels "archipelago.io/store") "true" }}{{ $labelled = append $labelled $node.metadata.name }}{{ end -}}
  {{- if and $fits $isReady }}{{ $usable = append $usable $node.metadata.name }}{{ end -}}
{{- end -}}
{{- concat (sortAlpha $labelled) (sortAlpha $usable) | first | default "" -}}
{{- end }}

{{/* The node of an unshared directory. Empty if none can be looked up; a label then decides. */}}
{{- define "archipelago.store.node" -}}
{{- if include "archipelago.store.isLocal" . -}}
{{- $recorded := include "archipelago.store.recorded" . | fromYaml -}}
{{- if .Values.store.node }}{{ .Values.store.node }}
{{- else if $recorded }}{{ $recorded.node }}
{{- else }}{{ include "archipelago.store.firstNode" . }}
{{- end -}}
{{- end -}}
{{- end }}
