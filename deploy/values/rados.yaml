# A Ceph pool, prepared as in docs/guides/ceph.md.
#
#   kubectl -n archipelago create secret generic archipelago-ceph \
#     --from-file=ceph.conf --from-file=keyring=site1.keyring
#   kubectl label node NODE... archipelago.io/cache=true    # two or more, with RAM to spare
store:
  type: rados
  rados:
    pool: archipelago
    namespace: site1
    user: site1
    secretName: archipelago-ceph

blocker:
  replicas: 3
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
