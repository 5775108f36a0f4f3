{{- if .Values.csi.enabled }}
apiVersion: storage.k8s.io/v1
kind: CSIDriver
metadata:
  name: {{ .Values.csi.driverName }}
  labels:
    {{- include "archipelago.labels" . | nindent 4 }}
spec:
  attachRequired: false
  podInfoOnMount: false
  fsGroupPolicy: File
  volumeLifecycleModes: [Persistent]
{{- with .Values.storageClass }}
{{- if .enabled }}
---
apiVersion: storage.k8s.io/v1
kind: StorageClass
metadata:
  name: {{ include "archipelago.storageClass" $ }}
  labels:
    {{- include "archipelago.labels" $ | nindent 4 }}
  {{- if .default }}
  annotations:
    storageclass.kubernetes.io/is-default-class: "true"
  {{- end }}
provisioner: {{ $.Values.csi.driverName }}
allowVolumeExpansion: true
reclaimPolicy: {{ .reclaimPolicy }}
{{- with .mountOptions }}
mountOptions: {{ toJson . }}
{{- end }}
parameters:
  csi.storage.k8s.io/fstype: {{ .fsType }}
  {{- range $key, $value := .parameters }}
  {{ $key }}: {{ include "archipelago.word" $value | quote }}
  {{- end }}
{{- end }}
{{- end }}
{{- with .Values.snapshotClass }}
{{- $hasCrd := $.Capabilities.APIVersions.Has "snapshot.storage.k8s.io/v1/VolumeSnapshotClass" }}
{{- if ternary $hasCrd .enabled (kindIs "string" .enabled) }}
---
apiVersion: snapshot.storage.k8s.io/v1
kind: VolumeSnapshotClass
metadata:
  name: {{ .name | default (include "archipelago.fullname" $) }}
  labels:
    {{- include "archipelago.labels" $ | nindent 4 }}
  {{- if .default }}
  annotations:
    snapshot.storage.kubernetes.io/is-default-class: "true"
  {{- end }}
driver: {{ $.Values.csi.driverName }}
deletionPolicy: {{ .deletionPolicy }}
{{- end }}
{{- end }}
{{- end }}
