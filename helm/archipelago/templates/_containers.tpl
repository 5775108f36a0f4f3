{{- define "archipelago.image" -}}
image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
{{- end }}

{{- define "archipelago.confined" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }
{{- end }}

{{/* As variables, so that vlmc has them too in `kubectl exec`. */}}
{{- define "archipelago.env" -}}
env:
  - { name: NODE_NAME, valueFrom: { fieldRef: { fieldPath: spec.nodeName } } }
  - { name: POD_NAME, valueFrom: { fieldRef: { fieldPath: metadata.name } } }
  - { name: ARCHIPELAGO_LOG_LEVEL, value: {{ .Values.logLevel }} }
  {{- if eq .Values.tls.source "none" }}
  - { name: ARCHIPELAGO_INSECURE, value: "true" }
  {{- else }}
  - { name: ARCHIPELAGO_TLS_CERT, value: /etc/archipelago/tls/tls.crt }
  - { name: ARCHIPELAGO_TLS_KEY, value: /etc/archipelago/tls/tls.key }
  - { name: ARCHIPELAGO_TLS_CA, value: /etc/archipelago/tls/ca.crt }
  {{- end }}
{{- end }}

{{- define "archipelago.mounts" -}}
- { name: tmp, mountPath: /tmp }
{{- if ne .Values.tls.source "none" }}
- { name: tls, mountPath: /etc/archipelago/tls, readOnly: true }
{{- end }}
{{- end }}

{{/* The memo outlives the container, for a restart while the API server is down. */}}
{{- define "archipelago.discover" -}}
- --discover={{ include "archipelago.fullname" . }}
- --discover-memo=/tmp/peers.json
{{- end }}

{{/* A service's container, up to the first of its arguments. Takes (list ROOT COMPONENT). */}}
{{- define "archipelago.service" -}}
{{- $root := first . -}}
{{- $component := last . -}}
{{- $grpc := include "archipelago.grpcPort" $component -}}
name: {{ $component }}
{{ include "archipelago.image" $root }}
{{ include "archipelago.env" $root }}
ports:
  - { name: http, containerPort: {{ include "archipelago.httpPort" . }} }
  {{- with $grpc }}
  - { name: grpc, containerPort: {{ . }} }
  {{- end }}
  {{- if eq $component "gateway" }}
  - { name: swift, containerPort: {{ include "archipelago.swiftPort" . }} }
  {{- end }}
readinessProbe:
  httpGet: { path: /readyz, port: http }
  periodSeconds: 2
  timeoutSeconds: 3
  failureThreshold: 5
# /healthz answers while a peer or the disk is away, so only a frozen process is restarted.
livenessProbe:
  httpGet: { path: /healthz, port: http }
  periodSeconds: 10
  timeoutSeconds: 5
  failureThreshold: 9
args:
  {{- if $grpc }}
  - {{ $component }}
  - --listen=0.0.0.0:{{ $grpc }}
  {{- else if eq $component "gateway" }}
  - gateway
  - --swift=0.0.0.0:{{ include "archipelago.swiftPort" . }}
  {{- else }}
  - csi
  - --mode={{ trimPrefix "csi-" $component }}
  - --driver-name={{ $root.Values.csi.driverName }}
  {{- end }}
  - --http=0.0.0.0:{{ include "archipelago.httpPort" . }}
  {{- if ne $component "blocker" }}
  {{- include "archipelago.discover" $root | nindent 2 }}
  {{- end }}
{{- end }}
