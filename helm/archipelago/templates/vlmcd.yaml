{{- $self := list . "vlmcd" }}
{{- $run := include "archipelago.runDir" . }}
{{- $user := include "archipelago.rootUser" . | fromYaml }}
apiVersion: apps/v1
kind: DaemonSet
metadata:
  {{- include "archipelago.metadata" $self | nindent 2 }}
spec:
  minReadySeconds: 2
  updateStrategy:
    {{- include "archipelago.surge" . | nindent 4 }}
  selector:
    matchLabels:
      {{- include "archipelago.selector" $self | nindent 6 }}
  template:
    metadata:
      {{- include "archipelago.podMetadata" $self | nindent 6 }}
    spec:
      {{- include "archipelago.pod" (dict "root" . "account" "discovery" "placement" .Values.compute "priority" "daemonSets" "user" $user) | nindent 6 }}
      containers:
        - {{ include "archipelago.service" $self | indent 10 | trim }}
            - --name=$(NODE_NAME)
            - --node=$(NODE_NAME)
            - --nbd=unix:{{ $run }}/nbd.sock
            - --turn={{ $run }}/vlmcd.turn
            - --cache-mode={{ include "archipelago.word" .Values.vlmcd.cacheMode }}
            - {{ ternary "--mirror" "--no-mirror" .Values.vlmcd.mirror }}
          {{- include "archipelago.confined" . | nindent 10 }}
          resources:
            {{- toYaml .Values.vlmcd.resources | nindent 12 }}
          volumeMounts:
            {{- include "archipelago.mounts" . | nindent 12 }}
            - { name: run, mountPath: {{ $run }} }
      volumes:
        {{- include "archipelago.volumes" . | nindent 8 }}
        {{- include "archipelago.runVolume" . | nindent 8 }}
