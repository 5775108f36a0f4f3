{{/* The metadata of a pod that serves metrics. Takes (list ROOT COMPONENT). */}}
{{- define "archipelago.podMetadata" -}}
labels:
  {{- include "archipelago.selector" . | nindent 2 }}
annotations:
  kubectl.kubernetes.io/default-container: {{ last . }}
  {{- if (first .).Values.monitoring.scrapeAnnotations }}
  prometheus.io/scrape: "true"
  prometheus.io/port: {{ include "archipelago.httpPort" . | quote }}
  prometheus.io/path: /metrics
  {{- end }}
{{- end }}

{{/*
What every pod's spec has. Takes a dict:
  root
  account    the suffix of its ServiceAccount; without one it gets no token
  placement  values with a nodeSelector and tolerations
  priority   a key of priorityClasses
  user       {uid, gid}; by default the image's
  isBlocker  it has an affinity of its own
*/}}
{{- define "archipelago.pod" -}}
{{- $values := .root.Values -}}
{{- $user := .user | default (dict "uid" 1000 "gid" 1000) -}}
# Their variables, such as ARCHIPELAGO_API_PORT, would pass for settings.
enableServiceLinks: false
{{- if .account }}
serviceAccountName: {{ include "archipelago.fullname" .root }}-{{ .account }}
{{- else }}
automountServiceAccountToken: false
{{- end }}
{{- with get $values.priorityClasses (.priority | default "") }}
priorityClassName: {{ . }}
{{- end }}
{{- with $values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
securityContext:
  runAsUser: {{ int64 $user.uid }}
  runAsGroup: {{ int64 $user.gid }}
  {{- if int64 $user.uid }}
  runAsNonRoot: true
  fsGroup: {{ int64 $user.gid }}
  fsGroupChangePolicy: OnRootMismatch
  {{- end }}
  seccompProfile: { type: RuntimeDefault }
{{- with include "archipelago.nodeSelector" .placement }}
nodeSelector:
  {{- . | nindent 2 }}
{{- end }}
{{- with .placement.tolerations }}
tolerations:
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- if and (eq $values.store.type "ocfs2") (not .isBlocker) }}
# A node that mounts OCFS2 fences itself by rebooting.
affinity:
  nodeAffinity:
    requiredDuringSchedulingIgnoredDuringExecution:
      nodeSelectorTerms:
        {{- range $key, $value := $values.blocker.nodeSelector }}
        - matchExpressions:
            - { key: {{ quote $key }}, operator: NotIn, values: [{{ quote $value }}] }
        {{- end }}
{{- end }}
{{- end }}

{{/* A null takes a default label away. */}}
{{- define "archipelago.nodeSelector" -}}
{{- range $key, $value := .nodeSelector }}
{{- if kindIs "string" $value }}{{ printf "%q: %q\n" $key $value }}{{ end }}
{{- end }}
{{- end }}

{{/* For a pod that writes a directory which the kubelet has made on its node. */}}
{{- define "archipelago.rootUser" -}}
{ uid: 0, gid: 0 }
{{- end }}

{{/* Takes (list ROOT COMPONENT). */}}
{{- define "archipelago.spread" -}}
topologySpreadConstraints:
  - maxSkew: 1
    topologyKey: kubernetes.io/hostname
    whenUnsatisfiable: ScheduleAnyway
    matchLabelKeys: [pod-template-hash]
    labelSelector:
      matchLabels:
        {{- include "archipelago.selector" . | nindent 8 }}
{{- end }}

{{/* The new pod is ready, and its peers have had time to find it, before the old one stops. */}}
{{- define "archipelago.surge" -}}
type: RollingUpdate
rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
{{- end }}

{{- define "archipelago.volumes" -}}
- name: tmp
  emptyDir: {}
{{- if ne .Values.tls.source "none" }}
- name: tls
  secret:
    secretName: {{ include "archipelago.tlsSecret" . }}
    defaultMode: 288 # 0440
{{- end }}
{{- end }}

{{- define "archipelago.runVolume" -}}
- name: run
  hostPath: { path: {{ include "archipelago.runDir" . }}, type: DirectoryOrCreate }
{{- end }}
