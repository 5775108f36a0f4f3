{{- $self := list . "cached" }}
{{- $cached := .Values.cached }}
{{- $user := include "archipelago.rootUser" . | fromYaml }}
{{- $cacheMiB := mul (regexFind "^[0-9]+" $cached.size) (get (dict "Mi" 1 "Gi" 1024 "Ti" 1048576) (trunc -2 $cached.size)) }}
{{- if or (gt $cacheMiB 1048576) (lt $cacheMiB (int64 $cached.workers)) }}
{{- fail "cached.size must be at most 1Ti, and at least 1Mi for each of cached.workers" }}
{{- end }}
{{- $flash := $cached.flash }}
{{- $flashMiB := 0 }}
{{- $hasDevice := false }}
{{- if $flash.paths }}
{{- $size := required "cached.flash.paths needs cached.flash.size, by which the memory limit is set" $flash.size }}
{{- $eachMiB := mul (regexFind "^[0-9]+" $size) (get (dict "Mi" 1 "Gi" 1024 "Ti" 1048576) (trunc -2 $size)) }}
{{- /* For each path, its index and each worker's buffers. */}}
{{- $indexMiB := div $eachMiB (get (dict "log" 640 "setmem" 2560 "set" 262144) $flash.policy) }}
{{- $flashMiB = mul (len $flash.paths) (add $indexMiB (mul 96 $cached.workers)) }}
{{- range $flash.paths }}{{ $hasDevice = or $hasDevice (hasPrefix "/dev/" .) }}{{ end }}
{{- end }}
{{- /* The pool, its tables and page tables, and each worker's heap and messages at their peak. */}}
{{- $limitMiB := add $cacheMiB (div $cacheMiB 16) 384 (mul 384 $cached.workers) $flashMiB }}
{{- $requestMiB := ternary $limitMiB (add 128 (mul 128 $cached.workers)) $cached.reserveMemory }}
apiVersion: apps/v1
kind: DaemonSet
metadata:
  {{- include "archipelago.metadata" $self | nindent 2 }}
spec:
  minReadySeconds: 2
  updateStrategy:
    {{- if $cached.reserveMemory }}
    type: RollingUpdate
    rollingUpdate: { maxSurge: 0, maxUnavailable: 1 }
    {{- else }}
    {{- include "archipelago.surge" . | nindent 4 }}
    {{- end }}
  selector:
    matchLabels:
      {{- include "archipelago.selector" $self | nindent 6 }}
  template:
    metadata:
      {{- include "archipelago.podMetadata" $self | nindent 6 }}
    spec:
      {{- include "archipelago.pod" (dict "root" . "account" "discovery" "placement" $cached "priority" "daemonSets" "user" $user) | nindent 6 }}
      containers:
        - {{ include "archipelago.service" $self | indent 10 | trim }}
            - --node=$(NODE_NAME)
            - --cache-dir=/pool
            - --turn=/pool/turn
            - --cache-size={{ $cacheMiB }}M
            - --workers={{ $cached.workers }}
            - --dirty-age={{ int64 $cached.dirtyAgeSeconds }}
            {{- range $position, $path := $flash.paths }}
            - {{ printf "--flash=/flash/%d%s" $position (ternary "" (printf "/%s" (base $path)) (hasPrefix "/dev/" $path)) | quote }}
            {{- end }}
            {{- if $flash.paths }}
            - --flash-size={{ $flash.size }}
            - --flash-policy={{ $flash.policy }}
            {{- with $flash.writeBudget }}
            - --flash-write-budget={{ . }}
            {{- end }}
            {{- end }}
          {{- if $hasDevice }}
          # Only a privileged container may open a device of the node's.
          securityContext: { privileged: true, readOnlyRootFilesystem: true }
          {{- else }}
          {{- include "archipelago.confined" . | nindent 10 }}
          {{- end }}
          resources:
            requests: { cpu: {{ quote $cached.cpuRequest }}, memory: {{ $requestMiB }}Mi }
            limits: { memory: {{ $limitMiB }}Mi }
          volumeMounts:
            {{- include "archipelago.mounts" . | nindent 12 }}
            - { name: pool, mountPath: /pool }
            {{- range $position, $_ := $flash.paths }}
            - { name: flash-{{ $position }}, mountPath: /flash/{{ $position }} }
            {{- end }}
      volumes:
        {{- include "archipelago.volumes" . | nindent 8 }}
        # The node's own, so that the pool outlives the pod.
        - name: pool
          hostPath: { path: /dev/shm/{{ include "archipelago.fullname" . }}, type: DirectoryOrCreate }
        {{- range $position, $path := $flash.paths }}
        - name: flash-{{ $position }}
          {{- if hasPrefix "/dev/" $path }}
          hostPath: { path: {{ quote $path }}, type: BlockDevice }
          {{- else }}
          hostPath: { path: {{ dir $path | quote }}, type: DirectoryOrCreate }
          {{- end }}
        {{- end }}
