# An OCFS2 filesystem that each SAN-attached node has mounted at /san, as in docs/guides/ocfs2.md. Such a node
# fences itself by rebooting. The chart keeps its other pods off it, and the taint keeps workloads off.
#
#   kubectl label node NODE... archipelago.io/san=true
#   kubectl taint node NODE... archipelago.io/san=true:NoSchedule
#   kubectl label node OTHER... archipelago.io/cache=true    # two or more, with RAM to spare
store:
  type: ocfs2
  # Make it inside the mount. A node that lacks the mount then starts no blocker.
  path: /san/archipelago

blocker:
  # One for each SAN-attached node.
  replicas: 2
  nodeSelector:
    archipelago.io/san: "true"
  tolerations:
    - { key: archipelago.io/san, operator: Exists, effect: NoSchedule }
mapperd:
  replicas: 2
synapse:
  replicas: 2
cached:
  size: 16Gi
  workers: 2
csi:
  controller:
    replicas: 2
