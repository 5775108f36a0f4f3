#!/usr/bin/env bash
# Process 1 of the namespaces that hold a test cluster. Containers, mounts and firewall rules stay
# inside them, and end with this process. There is no way out to a network.
#
#   unshare --net --mount --cgroup --pid --fork --mount-proc sandbox.sh DIR
set -euo pipefail
[[ $$ == 1 ]] || { echo "$0: start this through test/platforms/kube/run" >&2; exit 2; }

# Mounted afresh, a hierarchy has the caller's own cgroup for its root.
remount_cgroups() {
  local root=/sys/fs/cgroup controllers
  if [[ $(stat -fc %T $root) == cgroup2fs ]]; then
    umount --lazy $root
    mount -t cgroup2 none $root
    return
  fi
  mount -t tmpfs none $root
  for controllers in $(cut -d: -f2 /proc/self/cgroup | sed 's/^$/unified/'); do
    case $controllers in
      unified) mount --mkdir -t cgroup2 none $root/unified ;;
      name=*) mount --mkdir -t cgroup -o "none,$controllers" none "$root/${controllers#name=}" ;;
      *) mount --mkdir -t cgroup -o "$controllers" none "$root/$controllers" ;;
    esac
  done
}

ip link set lo up
mount -t tmpfs none /run
remount_cgroups
mount --make-rshared /
touch /run/kube-sandbox "$1/sandbox-ready"

# A waiting shell collects the orphans.
sleep infinity &
wait
