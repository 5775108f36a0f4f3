# A directory that every storage node has mounted from an NFS server, with the options in docs/reference/stores.md.
#
#   kubectl label node NODE... archipelago.io/nfs=true      # two or more, which have the mount
#   kubectl label node NODE... archipelago.io/cache=true    # two or more, with RAM to spare
store:
  type: file
  shared: true
  # Make it inside the mount. A node that lacks the mount then starts no blocker.
  path: /mnt/nfs/archipelago
  # Not root, which most servers squash.
  owner: { uid: 1000, gid: 1000 }

blocker:
  replicas: 2
  nodeSelector:
    archipelago.io/nfs: "true"
mapperd:
  replicas: 2
synapse:
  replicas: 2
cached:
  size: 8Gi
csi:
  controller:
    replicas: 2
