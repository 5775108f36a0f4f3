{{- $name := include "archipelago.fullname" . }}
{{- $accounts := list "discovery" }}
{{- if .Values.csi.enabled }}{{ $accounts = concat $accounts (list "csi-controller" "csi-node") }}{{ end }}
{{- range $accounts }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "archipelago.metadata" (list $ .) | nindent 2 }}
{{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "archipelago.metadata" (list . "discovery") | nindent 2 }}
rules:
  - { apiGroups: [discovery.k8s.io], resources: [endpointslices], verbs: [list, watch] }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "archipelago.metadata" (list . "discovery") | nindent 2 }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}-discovery }
subjects:
  {{- range $accounts }}
  - { kind: ServiceAccount, name: {{ $name }}-{{ . }}, namespace: {{ quote $.Release.Namespace }} }
  {{- end }}
