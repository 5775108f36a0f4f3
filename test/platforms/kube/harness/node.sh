#!/usr/bin/env bash
# Process 1 of a node: containerd, a kubelet and kube-proxy, in namespaces of their own. /var/lib
# survives a power cut; /run and /dev/shm do not. All nodes share /mnt, and the machine's /dev.
#
#   node.sh NAME
set -euo pipefail
[[ $$ == 1 ]] || { echo "$0: start this through cluster.sh" >&2; exit 2; }
source "$(dirname "$0")/common.sh"

name=$1
number=${name#node}
disk=$KUBE_DIR/$name
# It cannot be lowered everywhere, so every program is told to leave it.
oom_score=$(</proc/self/oom_score_adj)

hostname "$name"
await ip link set eth0 up
ip link set lo up
ip address add "10.77.0.$number/24" dev eth0
ip route add default via $api_address
sysctl -qw net.ipv4.ip_forward=1

for path in /var/lib /var/log; do
  mkdir -p "$disk$path"
  mount --bind "$disk$path" $path
done
mount --bind "$KUBE_DIR/shared" /mnt
mount -t tmpfs none /run
mount -t tmpfs none /dev/shm

# A kubelet would change these for the whole machine, unless it reads what it wants.
while read -r setting value; do
  echo "$value" >"/run/${setting//\//-}"
  mount --bind "/run/${setting//\//-}" "/proc/sys/$setting"
done <<SETTINGS
vm/overcommit_memory 1
vm/panic_on_oom 0
kernel/panic 10
kernel/panic_on_oops 1
kernel/keys/root_maxkeys 1000000
kernel/keys/root_maxbytes 25000000
SETTINGS
mount --make-rshared /

mkdir /run/cni
cat >/run/cni/pods.conflist <<JSON
{
  "cniVersion": "0.4.0",
  "name": "pods",
  "plugins": [{
    "type": "bridge", "bridge": "pods", "isDefaultGateway": true, "hairpinMode": true,
    "ipam": { "type": "host-local", "subnet": "10.78.$number.0/24", "dataDir": "/var/lib/cni/networks" }
  }]
}
JSON

cat >/run/containerd.toml <<TOML
version = 2
[plugins."io.containerd.internal.v1.opt"]
path = "/var/lib/containerd-opt"
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "localhost/busybox:test"
disable_hugetlb_controller = true
restrict_oom_score_adj = true
[plugins."io.containerd.grpc.v1.cri".cni]
bin_dir = "/usr/lib/cni"
conf_dir = "/run/cni"
TOML

cat >/run/kubelet.yaml <<YAML
apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
containerRuntimeEndpoint: unix:///run/containerd/containerd.sock
volumePluginDir: /var/lib/flexvolume
resolvConf: ""
# Only the sandbox can reach it.
authentication: { anonymous: { enabled: true }, webhook: { enabled: false } }
authorization: { mode: AlwaysAllow }
# The machine is not the node's to manage.
cgroupsPerQOS: false
enforceNodeAllocatable: []
failCgroupV1: false
failSwapOn: false
maxOpenFiles: $(ulimit -Hn)
oomScoreAdj: $oom_score
evictionHard: { memory.available: 100Mi }
# No image could be pulled again.
imageGCHighThresholdPercent: 100
YAML

containerd --config /run/containerd.toml &
await ctr version
ctr --namespace k8s.io images import "$KUBE_IMAGES/busybox.tar"
kubelet --config /run/kubelet.yaml --kubeconfig "$KUBECONFIG" --node-ip "10.77.0.$number" &
kube-proxy --kubeconfig "$KUBECONFIG" --cluster-cidr 10.78.0.0/16 --conntrack-max-per-core 0 \
  --oom-score-adj "$oom_score" &
touch "$disk/booted"
wait
