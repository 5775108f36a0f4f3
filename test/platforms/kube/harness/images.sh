#!/usr/bin/env bash
# Builds deploy/Containerfile, and the small images that the cluster needs, as archives in CACHE/images.
# No registry is asked: the base is made from Debian's packages. Prints the tag of the product's image,
# which is a hash of its sources.
#
#   images.sh CACHE
set -euo pipefail

cache=$1
mkdir -p "$cache/images"
# The builds' mounts stay in a namespace, and end with it.
[[ ${2:-} == isolated ]] || exec flock "$cache/images.lock" unshare --mount "$0" "$cache" isolated
mount -t tmpfs none /dev/shm
cd "$(dirname "$0")/../../../.."

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
node=node_modules/node/bin/node
base=localhost/archipelago-base:$($node --version)

podman() {
  command podman --root "$cache/podman" --runroot /dev/shm/run --tmpdir /dev/shm/tmp \
    --cgroup-manager cgroupfs --events-backend none "$@"
}

quietly() { # COMMAND...
  "$@" >"$scratch/log" 2>&1 || { cat "$scratch/log" >&2; return 1; }
}

save() { # IMAGE NAME
  podman save --quiet --output "$cache/images/partial.$$" "$1"
  mv "$cache/images/partial.$$" "$cache/images/$2.tar"
}

import_directory() { # DIRECTORY IMAGE CHANGE
  tar -C "$1" -c . | quietly podman import --change "$3" - "$2"
}

# What the public Node image has: a small Debian, Node and npm.
make_base() {
  echo "Making a base image..." >&2
  local root=$scratch/base
  apt-config dump Acquire::Check-Date Acquire::Check-Valid-Until >"$scratch/apt.conf"
  quietly mmdebstrap --variant=apt --aptopt="$scratch/apt.conf" \
    --dpkgopt='path-exclude=/usr/share/'{doc,info,locale,man}'/*' bookworm "$root"
  cp $node "$root/usr/local/bin/"
  cp -r "$(dirname "$(realpath "$(command -v npm)")")/.." "$root/usr/local/lib/npm"
  ln -s ../lib/npm/bin/npm-cli.js "$root/usr/local/bin/npm"
  import_directory "$root" "$base" "ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
}

# It holds each pod's namespaces open, and gives test pods a shell.
make_busybox() {
  mkdir -p "$scratch"/busybox/{bin,tmp}
  cp "$(command -v busybox)" "$scratch/busybox/bin/"
  busybox --list | grep -vx busybox | xargs -I{} ln -s busybox "$scratch/busybox/bin/{}"
  import_directory "$scratch/busybox" localhost/busybox:test 'ENTRYPOINT ["/bin/sleep", "inf"]'
  save localhost/busybox:test busybox
}

make_snapshotter() {
  install -D -t "$scratch/snapshotter" "$cache/kube-tools/csi-snapshotter"
  import_directory "$scratch/snapshotter" localhost/csi-snapshotter:test 'ENTRYPOINT ["/csi-snapshotter"]'
  save localhost/csi-snapshotter:test csi-snapshotter
}

make_product() { # TAG
  podman image exists "$base" || make_base
  echo "Building the image..." >&2
  # Its npm uses the machine's registry, CAs and cache.
  printf 'registry=%s\ncafile=/root/ca.crt\n' "$(npm config get registry)" >"$scratch/npmrc"
  # A chroot on the machine's network needs no cgroup, bridge or firewall rule.
  quietly podman build --isolation chroot --network host --pull=never --layers \
    --ulimit "nofile=$(ulimit -Hn):$(ulimit -Hn)" --ulimit nproc=4096:4096 \
    --volume "$(npm config get cache):/root/.npm" --volume "$scratch/npmrc:/root/.npmrc:ro" \
    --volume /etc/ssl/certs/ca-certificates.crt:/root/ca.crt:ro \
    --build-arg "BASE_IMAGE=$base" --file deploy/Containerfile --tag localhost/archipelago:test .
  rm -f "$cache"/images/archipelago-*.tar
  save localhost/archipelago:test "archipelago-$1"
  quietly podman image prune --force --filter until=168h
}

tag=$(find deploy/Containerfile package{,-lock}.json tsconfig.json scripts/bundle.js proto services -type f -print0 |
  sort -z | xargs -0 sha256sum | sha256sum | sed -E 's/(.{12}).*/src-\1/')
[[ -e $cache/images/archipelago-$tag.tar ]] || make_product "$tag"
[[ -e $cache/images/busybox.tar ]] || make_busybox
[[ -e $cache/images/csi-snapshotter.tar ]] || make_snapshotter
echo "$tag"
