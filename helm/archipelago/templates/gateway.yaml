{{- if .Values.gateway.credentialsSecretName }}
{{- $self := list . "gateway" }}
{{- $values := .Values.gateway }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "archipelago.metadata" $self | nindent 2 }}
spec:
  replicas: {{ $values.replicas }}
  minReadySeconds: 2
  strategy:
    {{- include "archipelago.surge" . | nindent 4 }}
  selector:
    matchLabels:
      {{- include "archipelago.selector" $self | nindent 6 }}
  template:
    metadata:
      {{- include "archipelago.podMetadata" $self | nindent 6 }}
    spec:
      {{- include "archipelago.pod" (dict "root" . "account" "discovery" "placement" $values) | nindent 6 }}
      {{- include "archipelago.spread" $self | nindent 6 }}
      containers:
        - {{ include "archipelago.service" $self | indent 10 | trim }}
            - --swift-credentials=/etc/archipelago/swift/credentials
            - --swift-transfers={{ int64 $values.transfers }}
            {{- if $values.tlsSecretName }}
            - --swift-tls-cert=/etc/archipelago/swift-tls/tls.crt
            - --swift-tls-key=/etc/archipelago/swift-tls/tls.key
            {{- else }}
            - --insecure
            {{- end }}
            {{- with $values.url }}
            - --swift-url={{ . }}
            {{- end }}
          {{- include "archipelago.confined" . | nindent 10 }}
          resources:
            {{- toYaml $values.resources | nindent 12 }}
          volumeMounts:
            {{- include "archipelago.mounts" . | nindent 12 }}
            - { name: swift, mountPath: /etc/archipelago/swift, readOnly: true }
            {{- if $values.tlsSecretName }}
            - { name: swift-tls, mountPath: /etc/archipelago/swift-tls, readOnly: true }
            {{- end }}
      volumes:
        {{- include "archipelago.volumes" . | nindent 8 }}
        - name: swift
          secret:
            secretName: {{ quote $values.credentialsSecretName }}
            items: [{ key: credentials, path: credentials }]
            defaultMode: 288 # 0440
        {{- with $values.tlsSecretName }}
        - name: swift-tls
          secret:
            secretName: {{ quote . }}
            defaultMode: 288 # 0440
        {{- end }}
---
# For Swift clients. Health and metrics are not on it, since it may face the world.
apiVersion: v1
kind: Service
metadata:
  {{- include "archipelago.metadata" (list . "swift") | nindent 2 }}
  {{- with $values.service.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ $values.service.type }}
  selector:
    {{- include "archipelago.selector" $self | nindent 4 }}
  ports:
    - name: swift
      port: {{ int64 $values.service.port }}
      targetPort: swift
      appProtocol: {{ if $values.tlsSecretName }}https{{ else }}http{{ end }}
{{- if .Values.networkPolicy.enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "archipelago.metadata" $self | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "archipelago.selector" $self | nindent 6 }}
  policyTypes: [Ingress]
  {{- with .Values.networkPolicy.swiftFrom }}
  ingress:
    - ports: [{ port: {{ include "archipelago.swiftPort" $ }} }]
      from: {{ toJson . }}
  {{- end }}
{{- end }}
{{- end }}
