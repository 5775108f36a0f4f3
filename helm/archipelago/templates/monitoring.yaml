{{- $fullname := include "archipelago.fullname" . }}
{{- $labels := include "archipelago.labels" . | fromYaml }}
{{- if .Values.monitoring.serviceMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ $fullname }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- merge (dict) .Values.monitoring.serviceMonitor.labels $labels | toYaml | nindent 4 }}
spec:
  selector:
    matchLabels:
      {{- include "archipelago.releaseSelector" . | nindent 6 }}
  endpoints:
    - port: http
      path: /metrics
      {{- with .Values.monitoring.serviceMonitor.interval }}
      interval: {{ . | quote }}
      {{- end }}
{{- end }}
{{- if .Values.monitoring.prometheusRule.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ $fullname }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- merge (dict) .Values.monitoring.prometheusRule.labels $labels | toYaml | nindent 4 }}
spec:
  {{- .Files.Get "rules/alerts.yaml" | trim | nindent 2 }}
{{- end }}
{{- if .Values.monitoring.dashboards.enabled }}
{{- range $path, $_ := .Files.Glob "dashboards/*.json" }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $fullname }}-dashboard-{{ base $path | trimSuffix ".json" }}
  namespace: {{ $.Release.Namespace | quote }}
  labels:
    {{- merge (dict) $.Values.monitoring.dashboards.labels $labels | toYaml | nindent 4 }}
data:
  {{- /* Grafana's sidecar puts the keys of all ConfigMaps into one directory. */}}
  archipelago-{{ base $path }}: |
    {{- $.Files.Get $path | trim | nindent 4 }}
{{- end }}
{{- end }}
