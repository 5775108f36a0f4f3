# These defaults suit one node. deploy/values/ has examples for production.

# What the objects' names and the nodes' directories begin with. By default it is the release's name,
# with "-archipelago" added unless it has that word.
fullnameOverride: ""

image:
  repository: localhost/archipelago
  # By default the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  # Names of Secrets.
  pullSecrets: []

# trace, debug, info, warn, error, fatal or silent.
logLevel: info

# Where the volumes are kept. The chart records this, and refuses a later change.
store:
  # file, ocfs2 or rados.
  type: file
  # For file and ocfs2: a directory on the blockers' nodes.
  path: /var/lib/archipelago
  # For file: whether every blocker sees the same directory, as on NFS. It must exist then.
  shared: false
  # For a directory that is not shared: the node that has it. By default the one that had it before, or
  # else the first that is ready.
  node: ""
  # For file: a claim to use in place of the path, of another storage class than Archipelago's own.
  claim: ""
  # The user and group that write the path. Root runs with no capabilities, so it must own the path too.
  owner: { uid: 0, gid: 0 }
  rados:
    pool: ""
    namespace: ""
    user: admin
    # A Secret with the keys ceph.conf and keyring.
    secretName: ""

# Mutual TLS between the services, and for vlmc.
tls:
  # generate: a job makes the Secret once. existing: you make it. cert-manager: that makes and renews it.
  # none: plaintext, guarded by the NetworkPolicies alone.
  source: generate
  # It has the keys tls.crt, tls.key and ca.crt. By default FULLNAME-tls.
  secretName: ""
  # For cert-manager: {name, kind}. By default the chart makes a CA. Whoever has a certificate from the
  # issuer's CA has full access.
  issuerRef: {}

# The nodes whose pods may use volumes. Each runs vlmcd, the keeper and the CSI node plugin.
compute:
  nodeSelector: {}
  tolerations: []

vlmcd:
  # For volumes that do not say: writeback, writethrough or off.
  cacheMode: writeback
  # For volumes that do not say: write back only with a second copy on another node.
  mirror: true
  resources:
    requests: { cpu: 100m, memory: 256Mi }
    limits: { memory: 1Gi }

keeper:
  # Whether an upgrade gives keepers the new image. Each takes it only when you delete its pod.
  upgrade: false
  # No limit, since its death breaks the node's mounts.
  resources:
    requests: { cpu: 10m, memory: 128Mi }

cached:
  # RAM for the cache on each node, in Mi, Gi or Ti. The node's /dev/shm must have that much room.
  size: 1Gi
  # How many cores to use.
  workers: 1
  # How long unflushed writes wait before they are written back.
  dirtyAgeSeconds: 30
  # Whether to request the cache's RAM from the scheduler. Two pods then no longer fit side by side, so
  # an upgrade stops the old one first, and its mirror takes over.
  reserveMemory: false
  # A second tier of clean data on each cache node's own SSDs.
  flash:
    # Files, each made in a directory of its own that root may write, or blank devices under /dev.
    # A device makes the pod privileged.
    paths: []
    # How much of each to use, in Mi, Gi or Ti.
    size: ""
    # log, setmem for a quarter of the RAM, or set for none.
    policy: log
    # How much may be written to each in a day, such as 1Ti.
    writeBudget: ""
  cpuRequest: 100m
  nodeSelector:
    archipelago.io/cache: "true"
  tolerations: []

mapperd:
  replicas: 1
  # How often garbage is collected; 0 for only on request.
  gcIntervalSeconds: 600
  nodeSelector: {}
  tolerations: []
  resources:
    requests: { cpu: 50m, memory: 256Mi }
    limits: { memory: 1Gi }

synapse:
  replicas: 1
  nodeSelector: {}
  tolerations: []
  resources:
    requests: { cpu: 100m, memory: 256Mi }
    limits: { memory: 1Gi }

blocker:
  # More than one needs a store that all of them see. On a directory, each needs a node of its own.
  replicas: 1
  # For ocfs2: the nodes that are attached to the SAN. The chart's other pods keep off them.
  nodeSelector: {}
  tolerations: []
  resources:
    requests: { cpu: 100m, memory: 256Mi }
    limits: { memory: 1Gi }

# The OpenStack Swift API, at the Service FULLNAME-swift.
gateway:
  # Turns it on: a Secret whose key "credentials" has ACCOUNT:USER KEY on each line.
  credentialsSecretName: ""
  # For HTTPS: a Secret with tls.crt and tls.key, for the name that clients use.
  tlsSecretName: ""
  # Plain HTTP in place of that, as behind an ingress that has the certificate.
  plaintext: false
  # Where clients find it, if a proxy changes the host or the path.
  url: ""
  # How many uploads, and how many downloads, each replica runs at once. An account gets half.
  transfers: 16
  replicas: 1
  service:
    # ClusterIP, NodePort or LoadBalancer. Clients from outside need networkPolicy.swiftFrom too.
    type: ClusterIP
    port: 10880
    annotations: {}
  nodeSelector: {}
  tolerations: []
  resources:
    requests: { cpu: 50m, memory: 256Mi }
    limits: { memory: 1Gi }

csi:
  enabled: true
  driverName: csi.archipelago.io
  kubeletDir: /var/lib/kubelet
  node:
    resources:
      requests: { cpu: 10m, memory: 192Mi }
      limits: { memory: 1Gi }
  controller:
    replicas: 1
    nodeSelector: {}
    tolerations: []
    resources:
      requests: { cpu: 10m, memory: 192Mi }
      limits: { memory: 512Mi }
  provisioner:
    enabled: true
    image: { repository: registry.k8s.io/sig-storage/csi-provisioner, tag: v5.3.0 }
    resources:
      requests: { cpu: 10m, memory: 32Mi }
  resizer:
    enabled: true
    image: { repository: registry.k8s.io/sig-storage/csi-resizer, tag: v1.14.0 }
    resources:
      requests: { cpu: 10m, memory: 32Mi }
  snapshotter:
    enabled: true
    image: { repository: registry.k8s.io/sig-storage/csi-snapshotter, tag: v8.3.0 }
    resources:
      requests: { cpu: 10m, memory: 32Mi }

storageClass:
  enabled: true
  # By default FULLNAME.
  name: ""
  default: false
  # Delete or Retain.
  reclaimPolicy: Delete
  # ext4 or xfs.
  fsType: ext4
  mountOptions: []
  # The keys of `vlmc set`: cache, mirror, durability, cache-quota, dirty-limit, iops and bandwidth.
  parameters: {}

snapshotClass:
  # true, false, or auto for only where the cluster has the snapshot CRDs.
  enabled: auto
  # By default FULLNAME.
  name: ""
  default: false
  # Delete or Retain.
  deletionPolicy: Delete

# The services' ports admit only the release's own pods. Each list is of NetworkPolicy peers.
networkPolicy:
  enabled: true
  # Who else may reach FULLNAME-api with vlmc.
  apiFrom: []
  # Who may reach the gateway. The default is every pod; an ipBlock admits others.
  swiftFrom:
    - namespaceSelector: {}
  # Who may read health and metrics.
  metricsFrom:
    - namespaceSelector: {}

# So that storage is not evicted before the pods that need it. An empty name sets none.
priorityClasses:
  daemonSets: system-node-critical
  others: system-cluster-critical

monitoring:
  # Puts prometheus.io/scrape, port and path on the pods.
  scrapeAnnotations: true
  # These two need the Prometheus operator. The labels are those that it selects by.
  serviceMonitor:
    enabled: false
    interval: 30s
    labels: {}
  prometheusRule:
    enabled: false
    labels: {}
  # ConfigMaps, for Grafana's sidecar.
  dashboards:
    enabled: false
    labels:
      grafana_dashboard: "1"
