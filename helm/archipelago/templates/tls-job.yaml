{{- define "archipelago.tlsHook" -}}
{{ include "archipelago.metadata" (list . "make-tls") }}
annotations:
  helm.sh/hook: pre-install,pre-upgrade
  helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
{{- end }}

{{- $secret := include "archipelago.tlsSecret" . }}
{{- if and (eq .Values.tls.source "generate") (not (lookup "v1" "Secret" .Release.Namespace $secret)) }}
{{- $name := printf "%s-make-tls" (include "archipelago.fullname" .) }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "archipelago.tlsHook" . | nindent 2 }}
---
# It can neither read a Secret nor replace one.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "archipelago.tlsHook" . | nindent 2 }}
rules:
  - { apiGroups: [""], resources: [secrets], verbs: [create] }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "archipelago.tlsHook" . | nindent 2 }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }} }
subjects:
  - { kind: ServiceAccount, name: {{ $name }}, namespace: {{ quote .Release.Namespace }} }
---
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "archipelago.tlsHook" . | nindent 2 }}
    helm.sh/hook-weight: "1"
spec:
  backoffLimit: 3
  template:
    metadata:
      labels:
        {{- include "archipelago.selector" (list . "make-tls") | nindent 8 }}
    spec:
      {{- include "archipelago.pod" (dict "root" . "account" "make-tls" "placement" .Values.mapperd) | nindent 6 }}
      restartPolicy: Never
      containers:
        - name: make-tls
          {{- include "archipelago.image" . | nindent 10 }}
          args: [make-tls-secret, {{ quote $secret }}]
          {{- include "archipelago.confined" . | nindent 10 }}
          resources:
            requests: { cpu: 10m, memory: 192Mi }
            limits: { memory: 512Mi }
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
      volumes:
        # So that the CA's key never reaches a disk.
        - name: tmp
          emptyDir: { medium: Memory }
{{- end }}
