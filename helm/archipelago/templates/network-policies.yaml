{{- if .Values.networkPolicy.enabled }}
# Closes every port of every pod, but for the metrics. The policies below open the others.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "archipelago.metadata" (list . "metrics") | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "archipelago.releaseSelector" . | nindent 6 }}
  policyTypes: [Ingress]
  {{- with .Values.networkPolicy.metricsFrom }}
  ingress:
    - ports: [{ port: {{ include "archipelago.httpPort" $ }} }]
      from: {{ toJson . }}
  {{- end }}
{{- range $component, $port := include "archipelago.grpcPorts" . | fromYaml }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "archipelago.metadata" (list $ $component) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "archipelago.selector" (list $ $component) | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports:
        - port: {{ $port }}
        {{- if eq $component "cached" }}
        {{- range untilStep 1 (int $.Values.cached.workers) 1 }}
        - port: {{ add $port . }}
        {{- end }}
        {{- end }}
      from:
        - podSelector:
            matchLabels:
              {{- include "archipelago.releaseSelector" $ | nindent 14 }}
            {{- if eq $component "blocker" }}
            matchExpressions:
              - { key: app.kubernetes.io/component, operator: In, values: [synapse, mapperd] }
            {{- end }}
        {{- if eq $component "mapperd" }}
        {{- range $.Values.networkPolicy.apiFrom }}
        - {{ toJson . }}
        {{- end }}
        {{- end }}
{{- end }}
{{- end }}
