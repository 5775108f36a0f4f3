{{/* Short enough for the longest component's name and a StatefulSet's revision label. */}}
{{- define "archipelago.fullname" -}}
{{- $name := ternary .Release.Name (printf "%s-archipelago" .Release.Name) (contains "archipelago" .Release.Name) -}}
{{- .Values.fullnameOverride | default $name | trunc 40 | trimSuffix "-" -}}
{{- end }}

{{/* All that pods carry: a version among them would restart them for a new chart. */}}
{{- define "archipelago.releaseSelector" -}}
app.kubernetes.io/name: archipelago
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "archipelago.labels" -}}
{{ include "archipelago.releaseSelector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end }}

{{/* This and the next two take (list ROOT COMPONENT). */}}
{{- define "archipelago.selector" -}}
{{ include "archipelago.releaseSelector" (first .) }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{- define "archipelago.clusterMetadata" -}}
name: {{ include "archipelago.fullname" (first .) }}-{{ last . }}
labels:
  {{- include "archipelago.labels" (first .) | nindent 2 }}
  app.kubernetes.io/component: {{ last . }}
{{- end }}

{{- define "archipelago.metadata" -}}
namespace: {{ (first .).Release.Namespace | quote }}
{{ include "archipelago.clusterMetadata" . }}
{{- end }}

{{/* On each compute node, and at the same path in its pods. */}}
{{- define "archipelago.runDir" -}}
/run/{{ include "archipelago.fullname" . }}
{{- end }}

{{- define "archipelago.tlsSecret" -}}
{{ .Values.tls.secretName | default (printf "%s-tls" (include "archipelago.fullname" .)) }}
{{- end }}

{{- define "archipelago.storageClass" -}}
{{ .Values.storageClass.name | default (include "archipelago.fullname" .) }}
{{- end }}

{{- define "archipelago.httpPort" -}}
9809
{{- end }}

{{- define "archipelago.swiftPort" -}}
10880
{{- end }}

{{- define "archipelago.grpcPorts" -}}
mapperd: 10810
vlmcd: 10820
synapse: 10830
blocker: 10840
cached: 10900
{{- end }}

{{/* Takes a component. */}}
{{- define "archipelago.grpcPort" -}}
{{ get (include "archipelago.grpcPorts" . | fromYaml) . }}
{{- end }}

{{/* YAML reads a bare on or off as a boolean, and a long number as a float. */}}
{{- define "archipelago.word" -}}
{{- if kindIs "bool" . }}{{ ternary "on" "off" . }}{{ else if kindIs "string" . }}{{ . }}{{ else }}{{ int64 . }}{{ end -}}
{{- end }}
