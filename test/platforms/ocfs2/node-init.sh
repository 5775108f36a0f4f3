#!/bin/busybox sh
# The first process of a SAN node. The kernel's command line gives it NODE and the cluster's timeouts.
/bin/busybox --install -s /bin
export PATH=/sbin:/bin
set -e

mount -t devtmpfs dev /dev
mount -t proc proc /proc
mount -t sysfs sys /sys
for module in /modules/*.ko; do insmod "$module"; done
mount -t configfs config /sys/kernel/config
mount -t debugfs debug /sys/kernel/debug
mount -t ext4 -o ro /dev/vdb /product
ln -s /proc/mounts /etc/mtab

hostname "node$NODE"
ip link set lo up
ip address add "192.168.50.$NODE/24" dev eth0
ip link set eth0 up
ip address add 10.0.2.15/24 dev eth1
ip link set eth1 up

echo o2cb >/sys/fs/ocfs2/cluster_stack
o2cb add-cluster san
for node in 1 2; do o2cb add-node --ip "192.168.50.$node" --number "$node" san "node$node"; done
o2cb register-cluster san
echo "$DEAD_THRESHOLD" >/sys/kernel/config/cluster/san/heartbeat/dead_threshold
echo "$IDLE_MS" >/sys/kernel/config/cluster/san/idle_timeout_ms
set +e

. /answer-commands
