# Every service twice or more, over the directory that the test cluster's nodes share.
image:
  pullPolicy: Never
store:
  shared: true
  path: /mnt/store
blocker:
  replicas: 2
mapperd:
  replicas: 2
  resources: { requests: { cpu: 10m } }
synapse:
  replicas: 2
  resources: { requests: { cpu: 10m } }
cached:
  size: 64Mi
  flash: { paths: [/var/lib/archipelago-flash/cache], size: 64Mi }
csi:
  # No image of these two can be had without a registry.
  provisioner: { enabled: false }
  resizer: { enabled: false }
  snapshotter:
    image: { repository: localhost/csi-snapshotter, tag: test }
