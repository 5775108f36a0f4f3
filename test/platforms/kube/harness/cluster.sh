#!/usr/bin/env bash
# A Kubernetes cluster of three nodes in KUBE_DIR. It works only under test/platforms/kube/run.
#
#   cluster.sh up | down
#   cluster.sh load                   give every node the images, and boot any that is off
#   cluster.sh power-off NODE         its processes, mounts and tmpfs are gone at once
#   cluster.sh boot NODE              with the disk that it had
#   cluster.sh exec NODE COMMAND...
#   cluster.sh stop-api | continue-api
set -euo pipefail
[[ -e /run/kube-sandbox ]] || { echo "$0: run this through test/platforms/kube/run" >&2; exit 2; }
source "$(dirname "$0")/common.sh"

cert=$KUBE_DIR/api.crt
key=$KUBE_DIR/api.key

make_credentials() {
  openssl req -x509 -newkey rsa:2048 -nodes -days 30 -subj /CN=kubernetes -out "$cert" -keyout "$key" \
    -addext "subjectAltName=IP:$api_address,IP:10.96.0.1" 2>/dev/null
  local token
  token=$(openssl rand -hex 16)
  echo "$token,admin,admin,system:masters" >"$KUBE_DIR/tokens.csv"
  install -m 600 /dev/stdin "$KUBECONFIG" <<YAML
apiVersion: v1
kind: Config
clusters: [{ name: test, cluster: { server: "https://$api_address:6443", certificate-authority: "$cert" } }]
users: [{ name: admin, user: { token: "$token" } }]
contexts: [{ name: test, context: { cluster: test, user: admin, namespace: archipelago } }]
current-context: test
YAML
}

start_control_plane() {
  start_daemon etcd etcd --data-dir "$KUBE_DIR/etcd" --unsafe-no-fsync
  start_daemon apiserver kube-apiserver --etcd-servers http://127.0.0.1:2379 \
    --advertise-address $api_address --service-cluster-ip-range 10.96.0.0/16 \
    --tls-cert-file "$cert" --tls-private-key-file "$key" --token-auth-file "$KUBE_DIR/tokens.csv" \
    --service-account-issuer https://kubernetes.default.svc \
    --service-account-key-file "$cert" --service-account-signing-key-file "$key" \
    --authorization-mode RBAC --allow-privileged --kubelet-preferred-address-types InternalIP
  await kubectl get --raw /readyz
  local alone=(--kubeconfig "$KUBECONFIG" --leader-elect=false --secure-port 0)
  start_daemon scheduler kube-scheduler "${alone[@]}"
  start_daemon controller kube-controller-manager "${alone[@]}" --root-ca-file "$cert" \
    --service-account-private-key-file "$key" --flex-volume-plugin-dir "$KUBE_DIR/flexvolume"
}

start_snapshot_controller() {
  cat "$KUBE_TOOLS"/snapshot-crds/snapshot.storage.k8s.io_*.yaml | kubectl create -f - >/dev/null
  await kubectl get volumesnapshots,volumesnapshotcontents,volumesnapshotclasses
  start_daemon snapshot-controller snapshot-controller --kubeconfig "$KUBECONFIG"
}

on_node() { # NODE COMMAND...
  nsenter --all --target "$(init_of "$1")" "${@:2}"
}

boot() { # NODE
  [[ ! -e $KUBE_DIR/$1.pid ]] || return 0
  start_daemon "$1" unshare --net --mount --uts --ipc --pid --kill-child --mount-proc "$harness/node.sh" "$1"
  await init_of "$1"
  # The same hardware address at every boot, since its neighbours remember it.
  ip link add "$1" type veth peer name eth0 address "02:00:0a:4d:00:0${1#node}" netns "$(init_of "$1")"
  ip link set "$1" master kube up
  ip route replace "10.78.${1#node}.0/24" via "10.77.0.${1#node}"
  await test -e "$KUBE_DIR/$1/booted"
}

power_off() { # NODE
  [[ -e $KUBE_DIR/$1.pid ]] || return 0
  # The cable goes first, so that no peer hears its connections close.
  ip link delete "$1" || true
  signal_daemon "$1" KILL || true
  rm -f "$KUBE_DIR/$1.pid" "$KUBE_DIR/$1/booted"
}

load() { # NODE
  local ctr=(on_node "$1" ctr --namespace k8s.io images) marker=$KUBE_DIR/$1/loaded-tag
  boot "$1"
  [[ $(cat "$marker" 2>/dev/null) != "$KUBE_IMAGE_TAG" ]] || return 0
  [[ -e $marker ]] || "${ctr[@]}" import "$KUBE_IMAGES/csi-snapshotter.tar"
  "${ctr[@]}" import "$KUBE_IMAGES/archipelago-$KUBE_IMAGE_TAG.tar"
  # The last is the name that the chart uses when it is given no values.
  local version
  version=$(sed -n 's/^appVersion: "\(.*\)"/\1/p' "$harness/../../../../helm/archipelago/Chart.yaml")
  "${ctr[@]}" tag --force localhost/archipelago:{test,"$KUBE_IMAGE_TAG"{,-next},"$version"}
  echo "$KUBE_IMAGE_TAG" >"$marker"
}

on_all_nodes() { # FUNCTION
  local node job jobs=()
  for node in "${nodes[@]}"; do
    "$1" "$node" >/dev/null &
    jobs+=($!)
  done
  for job in "${jobs[@]}"; do wait "$job"; done
}

up() {
  mkdir -p "$KUBE_DIR/shared"
  sysctl -qw net.ipv4.ip_forward=1
  ip link add kube address 02:00:0a:4d:00:fe type bridge
  ip address add $api_address/24 dev kube
  ip link set kube up
  make_credentials
  start_control_plane
  on_all_nodes load
  start_snapshot_controller
  await kubectl wait --for condition=Ready --timeout 1s "${nodes[@]/#/node/}"
  kubectl create namespace archipelago >/dev/null
  await kubectl get serviceaccount default
}

# Cgroups are all that outlives the namespaces. One can go only when its processes have.
down() {
  on_all_nodes power_off
  for _ in {1..25}; do
    find /sys/fs/cgroup -maxdepth 2 \( -name k8s.io -o -name libpod_parent \) -print0 |
      xargs -0 -r -I{} find {} -depth -type d -delete 2>/dev/null && return
    sleep 0.2
  done
}

case ${1:-} in
  up) up ;;
  down) down ;;
  load) on_all_nodes load ;;
  power-off) power_off "$2" ;;
  boot) boot "$2" ;;
  exec) on_node "${@:2}" ;;
  stop-api) signal_daemon apiserver STOP ;;
  continue-api) signal_daemon apiserver CONT ;;
  *) sed -n '2,9s/^# \?//p' "$0" >&2; exit 2 ;;
esac
