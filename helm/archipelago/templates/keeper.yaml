{{- if .Values.csi.enabled }}
{{- $self := list . "keeper" }}
{{- $run := include "archipelago.runDir" . }}
{{- $user := include "archipelago.rootUser" . | fromYaml }}
{{- /* Helm 4 would wait in vain for the pods of a changed template, so the image stays until asked for. */}}
{{- $name := printf "%s-keeper" (include "archipelago.fullname" .) }}
{{- $installed := lookup "apps/v1" "DaemonSet" .Release.Namespace $name }}
{{- $image := include "archipelago.image" . | fromYaml }}
{{- if and $installed (not .Values.keeper.upgrade) }}
{{- $_ := set $image "image" (first $installed.spec.template.spec.containers).image }}
{{- end }}
apiVersion: apps/v1
kind: DaemonSet
metadata:
  {{- include "archipelago.metadata" $self | nindent 2 }}
spec:
  # It holds the connections of mounted volumes, so no upgrade may replace it.
  updateStrategy: { type: OnDelete }
  selector:
    matchLabels:
      {{- include "archipelago.selector" $self | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "archipelago.selector" $self | nindent 8 }}
    spec:
      {{- include "archipelago.pod" (dict "root" . "placement" .Values.compute "priority" "daemonSets" "user" $user) | nindent 6 }}
      # The kernel offers NBD's netlink family in no other namespace.
      hostNetwork: true
      containers:
        - name: keeper
          {{- toYaml $image | nindent 10 }}
          args:
            - keeper
            - --listen=unix:{{ $run }}/keeper.sock
            - --state-dir={{ $run }}/keeper
          securityContext: { privileged: true }
          # The default would leave a file in the node's /dev.
          terminationMessagePath: /tmp/termination-log
          resources:
            {{- toYaml .Values.keeper.resources | nindent 12 }}
          volumeMounts:
            - { name: run, mountPath: {{ $run }} }
            - { name: dev, mountPath: /dev }
            - { name: modules, mountPath: /lib/modules, readOnly: true }
      volumes:
        {{- include "archipelago.runVolume" . | nindent 8 }}
        - name: dev
          hostPath: { path: /dev, type: Directory }
        - name: modules
          hostPath: { path: /lib/modules }
{{- end }}
