{{- $self := list . "blocker" }}
{{- $store := .Values.store }}
{{- $isRados := eq $store.type "rados" }}
{{- $isLocal := include "archipelago.store.isLocal" . }}
{{- $pod := dict "root" . "placement" .Values.blocker "priority" "others" "isBlocker" true }}
{{- if not (or $isRados $store.claim) }}{{ $_ := set $pod "user" $store.owner }}{{ end }}
apiVersion: apps/v1
kind: {{ ternary "Deployment" "StatefulSet" $isRados }}
metadata:
  {{- include "archipelago.metadata" $self | nindent 2 }}
spec:
  replicas: {{ .Values.blocker.replicas }}
  minReadySeconds: 2
  {{- if $isRados }}
  strategy:
    {{- include "archipelago.surge" . | nindent 4 }}
  {{- else }}
  serviceName: {{ include "archipelago.fullname" . }}-blocker
  # So that one on a dead node holds no other back.
  podManagementPolicy: Parallel
  {{- end }}
  selector:
    matchLabels:
      {{- include "archipelago.selector" $self | nindent 6 }}
  template:
    metadata:
      {{- include "archipelago.podMetadata" $self | nindent 6 }}
    spec:
      {{- include "archipelago.pod" $pod | nindent 6 }}
      {{- if $isRados }}
      {{- include "archipelago.spread" $self | nindent 6 }}
      {{- else if $isLocal }}
      affinity:
        nodeAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            nodeSelectorTerms:
              {{- with include "archipelago.store.node" . }}
              - matchFields:
                  - { key: metadata.name, operator: In, values: [{{ quote . }}] }
              {{- else }}
              - matchExpressions:
                  - { key: archipelago.io/store, operator: In, values: ["true"] }
              {{- end }}
      {{- else }}
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels:
                  {{- include "archipelago.selector" $self | nindent 18 }}
      {{- end }}
      containers:
        - {{ include "archipelago.service" $self | indent 10 | trim }}
            {{- if $isRados }}
            - {{ printf "--store=%s" (include "archipelago.store.location" .) | quote }}
            - {{ printf "--ceph-user=%s" $store.rados.user | quote }}
            - --ceph-conf=/etc/ceph/ceph.conf
            - --ceph-keyring=/etc/ceph/keyring
            {{- else }}
            - --store={{ $store.type }}:/store{{ if $store.claim }}/archipelago{{ end }}
            {{- end }}
          {{- include "archipelago.confined" . | nindent 10 }}
          resources:
            {{- toYaml .Values.blocker.resources | nindent 12 }}
          volumeMounts:
            {{- include "archipelago.mounts" . | nindent 12 }}
            - { name: store, mountPath: {{ ternary "/etc/ceph" "/store" $isRados }} }
      volumes:
        {{- include "archipelago.volumes" . | nindent 8 }}
        - name: store
          {{- if $isRados }}
          secret:
            secretName: {{ quote $store.rados.secretName }}
            defaultMode: 288 # 0440
          {{- else if $store.claim }}
          persistentVolumeClaim: { claimName: {{ quote $store.claim }} }
          {{- else }}
          hostPath:
            path: {{ quote $store.path }}
            # A shared one that is missing means a forgotten mount.
            type: {{ if $isLocal }}DirectoryOrCreate{{ else }}Directory{{ end }}
          {{- end }}
