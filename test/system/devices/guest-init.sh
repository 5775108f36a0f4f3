#!/bin/busybox sh
# The first process of a guest that has the kernel's NBD driver.
/bin/busybox --install -s /bin
export PATH=/sbin:/bin
set -e

mount -t devtmpfs dev /dev
mount -t proc proc /proc
mount -t sysfs sys /sys
for module in /modules/*.ko; do insmod "$module"; done
mount -t ext4 -o ro /dev/vda /product
ip link set lo up
ip address add 10.0.2.15/24 dev eth0
ip link set eth0 up
head -c 1048576 /dev/urandom >/tmp/seed
/product/node /product/test/system/devices/in-guest/relay.js &
set +e

. /answer-commands
