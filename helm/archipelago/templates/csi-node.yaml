{{- if .Values.csi.enabled }}
{{- $self := list . "csi-node" }}
{{- $run := include "archipelago.runDir" . }}
{{- $user := include "archipelago.rootUser" . | fromYaml }}
{{- $kubelet := clean .Values.csi.kubeletDir }}
{{- $plugin := printf "%s/plugins/%s" $kubelet .Values.csi.driverName }}
apiVersion: apps/v1
kind: DaemonSet
metadata:
  {{- include "archipelago.metadata" $self | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "archipelago.selector" $self | nindent 6 }}
  template:
    metadata:
      {{- include "archipelago.podMetadata" $self | nindent 6 }}
    spec:
      {{- include "archipelago.pod" (dict "root" . "account" "csi-node" "placement" .Values.compute "priority" "daemonSets" "user" $user) | nindent 6 }}
      containers:
        - {{ include "archipelago.service" $self | indent 10 | trim }}
            - --node=$(NODE_NAME)
            - --endpoint=unix:{{ $plugin }}/csi.sock
            - --state-dir={{ $plugin }}/state
            - --registration-dir={{ $kubelet }}/plugins_registry
            - --keeper=unix:{{ $run }}/keeper.sock
            - --nbd=unix:{{ $run }}/nbd.sock
          securityContext: { privileged: true }
          # The default would leave a file in the node's /dev.
          terminationMessagePath: /tmp/termination-log
          resources:
            {{- toYaml .Values.csi.node.resources | nindent 12 }}
          volumeMounts:
            {{- include "archipelago.mounts" . | nindent 12 }}
            - { name: run, mountPath: {{ $run }} }
            - { name: dev, mountPath: /dev }
            - { name: kubelet, mountPath: {{ quote $kubelet }}, mountPropagation: Bidirectional }
      volumes:
        {{- include "archipelago.volumes" . | nindent 8 }}
        {{- include "archipelago.runVolume" . | nindent 8 }}
        - name: dev
          hostPath: { path: /dev, type: Directory }
        - name: kubelet
          hostPath: { path: {{ quote $kubelet }}, type: Directory }
{{- end }}
