{{- /* Binds a component's role to its account. Takes (list ROOT KIND COMPONENT). */}}
{{- define "archipelago.binding" -}}
{{- $name := printf "%s-%s" (include "archipelago.fullname" (first .)) (last .) -}}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: {{ index . 1 }}, name: {{ $name }} }
subjects:
  - { kind: ServiceAccount, name: {{ $name }}, namespace: {{ quote (first .).Release.Namespace }} }
{{- end }}

{{- $csi := .Values.csi }}
{{- if $csi.enabled }}
{{- $node := list . "csi-node" }}
{{- $controller := list . "csi-controller" }}
# With a node and its lease, the plugin tells whether a volume's holder is dead.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- include "archipelago.clusterMetadata" $node | nindent 2 }}
rules:
  - { apiGroups: [""], resources: [nodes], verbs: [get] }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  {{- include "archipelago.clusterMetadata" $node | nindent 2 }}
{{ include "archipelago.binding" (list . "ClusterRole" "csi-node") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  namespace: kube-node-lease
  {{- include "archipelago.clusterMetadata" $node | nindent 2 }}
rules:
  - { apiGroups: [coordination.k8s.io], resources: [leases], verbs: [get] }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  namespace: kube-node-lease
  {{- include "archipelago.clusterMetadata" $node | nindent 2 }}
{{ include "archipelago.binding" (list . "Role" "csi-node") }}
{{- if or $csi.provisioner.enabled $csi.resizer.enabled $csi.snapshotter.enabled }}
---
# What each sidecar documents, less what only attaching, secrets, capacity and group snapshots need.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- include "archipelago.clusterMetadata" $controller | nindent 2 }}
rules:
  - { apiGroups: [""], resources: [events], verbs: [list, watch, create, update, patch] }
  {{- if $csi.provisioner.enabled }}
  - { apiGroups: [""], resources: [persistentvolumes], verbs: [get, list, watch, create, patch, delete] }
  - { apiGroups: [""], resources: [persistentvolumeclaims], verbs: [get, list, watch, update] }
  - { apiGroups: [""], resources: [nodes], verbs: [get, list, watch] }
  - { apiGroups: [storage.k8s.io], resources: [storageclasses, csinodes], verbs: [get, list, watch] }
  - { apiGroups: [snapshot.storage.k8s.io], resources: [volumesnapshots], verbs: [get, list, watch, update] }
  - { apiGroups: [snapshot.storage.k8s.io], resources: [volumesnapshotcontents], verbs: [get, list, watch] }
  {{- end }}
  {{- if $csi.resizer.enabled }}
  - { apiGroups: [""], resources: [persistentvolumes], verbs: [get, list, watch, patch] }
  - { apiGroups: [""], resources: [persistentvolumeclaims], verbs: [get, list, watch] }
  - { apiGroups: [""], resources: [persistentvolumeclaims/status], verbs: [patch] }
  {{- end }}
  {{- if $csi.snapshotter.enabled }}
  - { apiGroups: [snapshot.storage.k8s.io], resources: [volumesnapshotclasses], verbs: [get, list, watch] }
  - { apiGroups: [snapshot.storage.k8s.io], resources: [volumesnapshotcontents], verbs: [get, list, watch, update, patch] }
  - { apiGroups: [snapshot.storage.k8s.io], resources: [volumesnapshotcontents/status], verbs: [update, patch] }
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  {{- include "archipelago.clusterMetadata" $controller | nindent 2 }}
{{ include "archipelago.binding" (list . "ClusterRole" "csi-controller") }}
{{- if gt (int $csi.controller.replicas) 1 }}
---
# For the sidecars' elections.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "archipelago.metadata" $controller | nindent 2 }}
rules:
  - { apiGroups: [coordination.k8s.io], resources: [leases], verbs: [get, list, watch, create, update, delete] }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "archipelago.metadata" $controller | nindent 2 }}
{{ include "archipelago.binding" (list . "Role" "csi-controller") }}
{{- end }}
{{- end }}
{{- end }}
