apiVersion: v2
name: archipelago
description: Thin, copy-on-write volumes with instant snapshots and clones, served from a RAM cache
type: application
version: 0.1.0
appVersion: "0.1.0"
kubeVersion: ">=1.29.0-0"
keywords: [storage, csi, nbd, ceph, ocfs2]
