{{- if .Values.csi.enabled }}
{{- $self := list . "csi-controller" }}
{{- $controller := .Values.csi.controller }}
{{- $isReplicated := gt (int $controller.replicas) 1 }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "archipelago.metadata" $self | nindent 2 }}
spec:
  replicas: {{ $controller.replicas }}
  # The old pod goes first, since the sidecars of a single one elect no leader.
  strategy:
    type: RollingUpdate
    rollingUpdate: { maxSurge: 0, maxUnavailable: 1 }
  selector:
    matchLabels:
      {{- include "archipelago.selector" $self | nindent 6 }}
  template:
    metadata:
      {{- include "archipelago.podMetadata" $self | nindent 6 }}
    spec:
      {{- include "archipelago.pod" (dict "root" . "account" "csi-controller" "placement" $controller "priority" "others") | nindent 6 }}
      {{- include "archipelago.spread" $self | nindent 6 }}
      containers:
        - {{ include "archipelago.service" $self | indent 10 | trim }}
            - --endpoint=unix:/csi/csi.sock
          {{- include "archipelago.confined" . | nindent 10 }}
          resources:
            {{- toYaml $controller.resources | nindent 12 }}
          volumeMounts:
            {{- include "archipelago.mounts" . | nindent 12 }}
            - { name: socket, mountPath: /csi }
        {{- range $name := list "provisioner" "resizer" "snapshotter" }}
        {{- $sidecar := get $.Values.csi $name }}
        {{- if $sidecar.enabled }}
        - name: {{ $name }}
          image: {{ printf "%s:%s" $sidecar.image.repository $sidecar.image.tag | quote }}
          imagePullPolicy: {{ $.Values.image.pullPolicy }}
          args:
            - --csi-address=/csi/csi.sock
            # A snapshot or a clone first writes its source's dirty data back.
            - --timeout=2m
            {{- if $isReplicated }}
            - --leader-election
            - --leader-election-namespace={{ $.Release.Namespace }}
            {{- end }}
            {{- if eq $name "resizer" }}
            # Volumes grow while in use, so it need not watch every pod.
            - --handle-volume-inuse-error=false
            {{- end }}
          {{- include "archipelago.confined" $ | nindent 10 }}
          resources:
            {{- toYaml $sidecar.resources | nindent 12 }}
          volumeMounts:
            - { name: socket, mountPath: /csi }
        {{- end }}
        {{- end }}
      volumes:
        {{- include "archipelago.volumes" . | nindent 8 }}
        - name: socket
          emptyDir: {}
{{- end }}
