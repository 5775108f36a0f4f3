#!/bin/busybox sh
# Finds the root disk and hands over to it. Any failure ends init, which stops the guest.
set -e
/bin/busybox --install -s /bin
mount -t devtmpfs dev /dev
for module in /modules/*.ko; do insmod "$module"; done
until [ -b /dev/vda ]; do sleep 0.1; done
mount -t ext4 -o errors=panic /dev/vda /mnt
mount --move /dev /mnt/dev
exec switch_root /mnt /init
