#!/bin/busybox sh
# The guest's whole life: write files until a line arrives on the console, read them back, trim, stop.
set -e
/bin/busybox --install -s /bin
mount -t proc proc /proc
echo "guest: root is $(awk '$2 == "/" { print $1, $3 }' /proc/mounts)"

content() {
  echo "file $1"
  cat /seed
}

count=0
until read -r -t 0.01 _; do
  count=$((count + 1))
  # Direct writes are answered but not flushed: just what a crashed server could lose.
  case $((count % 4)) in
    0) how=conv=fsync ;;
    1) how=conv=notrunc ;;
    *) how=oflag=direct ;;
  esac
  content $count | dd of=/written/$count bs=64k iflag=fullblock $how 2>/dev/null
  echo "guest: wrote $count"
done

sync
echo 3 >/proc/sys/vm/drop_caches
for number in $(seq $count); do content "$number" | cmp - "/written/$number"; done
echo "guest: verified $count"

rm /ballast
sync
fstrim /
mount -o remount,ro /
echo "guest: done"
poweroff -f
