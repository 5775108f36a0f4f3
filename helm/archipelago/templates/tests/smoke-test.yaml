{{- $run := include "archipelago.runDir" . }}
{{- $user := include "archipelago.rootUser" . | fromYaml }}
# Writes, snapshots, clones and reads back through the vlmcd of its node.
apiVersion: v1
kind: Pod
metadata:
  {{- include "archipelago.metadata" (list . "smoke-test") | nindent 2 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  {{- include "archipelago.pod" (dict "root" . "account" "discovery" "placement" .Values.compute "user" $user) | nindent 2 }}
  restartPolicy: Never
  activeDeadlineSeconds: 240
  containers:
    - name: smoke-test
      {{- include "archipelago.image" . | nindent 6 }}
      args:
        - smoke-test
        - --discover={{ include "archipelago.fullname" . }}
        - --nbd=unix:{{ $run }}/nbd.sock
      {{- include "archipelago.env" . | nindent 6 }}
      {{- include "archipelago.confined" . | nindent 6 }}
      resources:
        requests: { cpu: 10m, memory: 192Mi }
        limits: { memory: 512Mi }
      volumeMounts:
        {{- include "archipelago.mounts" . | nindent 8 }}
        - { name: run, mountPath: {{ $run }} }
  volumes:
    {{- include "archipelago.volumes" . | nindent 4 }}
    {{- include "archipelago.runVolume" . | nindent 4 }}
