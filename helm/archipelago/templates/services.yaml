{{- $components := include "archipelago.grpcPorts" . | fromYaml | keys | sortAlpha }}
{{- if .Values.csi.enabled }}{{ $components = concat $components (list "csi-controller" "csi-node") }}{{ end }}
{{- if .Values.gateway.credentialsSecretName }}{{ $components = append $components "gateway" }}{{ end }}
{{- range $component := $components }}
---
# Peers and Prometheus find the pods in its EndpointSlices.
apiVersion: v1
kind: Service
metadata:
  {{- include "archipelago.metadata" (list $ $component) | nindent 2 }}
spec:
  clusterIP: None
  selector:
    {{- include "archipelago.selector" (list $ $component) | nindent 4 }}
  ports:
    - { name: http, port: {{ include "archipelago.httpPort" $ }} }
    {{- with include "archipelago.grpcPort" $component }}
    - { name: grpc, port: {{ . }} }
    {{- end }}
{{- end }}
---
# For vlmc in other pods.
apiVersion: v1
kind: Service
metadata:
  {{- include "archipelago.metadata" (list . "api") | nindent 2 }}
spec:
  selector:
    {{- include "archipelago.selector" (list . "mapperd") | nindent 4 }}
  ports:
    - { name: grpc, port: {{ include "archipelago.grpcPort" "mapperd" }} }
