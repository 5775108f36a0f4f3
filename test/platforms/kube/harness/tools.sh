#!/usr/bin/env bash
# Puts Kubernetes, Helm and the CSI programs into DIR, and keeps those that are there. With micromamba, the
# first two come from conda-forge. Whatever is still missing is built from its Go modules.
#
#   tools.sh DIR
set -euo pipefail

kubernetes_minor=37
kubernetes_patch=2
conda_packages=(kubernetes-server=1.34 kubernetes-client=1.34 kubernetes-helm=4.2)
kubernetes_programs=(kube-apiserver kube-controller-manager kube-scheduler kube-proxy kubelet kubectl)
snapshotter=github.com/kubernetes-csi/external-snapshotter

export GOBIN=$1 CGO_ENABLED=0
mkdir -p "$GOBIN"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

lacks() { # NAME...
  for name; do [[ -e $GOBIN/$name ]] || return 0; done
  return 1
}

enter_new_module() {
  echo "Building $1..." >&2
  cd "$(mktemp -d -p "$scratch")"
  go mod init tools 2>/dev/null
}

build() { # LINKER_FLAGS ARGUMENT...
  go install -gcflags=all=-dwarf=false -ldflags "-s -w $1" "${@:2}"
}

if lacks "${kubernetes_programs[@]}" helm && command -v micromamba >/dev/null; then
  echo "Fetching Kubernetes and Helm..." >&2
  if micromamba create --quiet --yes --prefix "$scratch/conda" --override-channels --channel conda-forge \
    "${conda_packages[@]}" >&2; then
    (cd "$scratch/conda/bin" && install -t "$GOBIN" "${kubernetes_programs[@]}" helm)
  fi
fi

if lacks "${kubernetes_programs[@]}"; then
  enter_new_module Kubernetes
  version=$kubernetes_minor.$kubernetes_patch
  # Its go.mod asks for its own libraries at v0.0.0, which does not exist.
  go_mod=$(go list -m -f '{{.GoMod}}' "k8s.io/kubernetes@v1.$version")
  awk '$2 == "v0.0.0" { print $1 }' "$go_mod" | while read -r library; do
    go mod edit -replace "$library=$library@v0.$version"
  done
  go mod edit -require "k8s.io/kubernetes@v1.$version"
  stamp="-X k8s.io/component-base/version"
  build "$stamp.gitVersion=v1.$version $stamp.gitMajor=1 $stamp.gitMinor=$kubernetes_minor" -mod=mod \
    "${kubernetes_programs[@]/#/k8s.io/kubernetes/cmd/}"
fi

if lacks csi-snapshotter snapshot-controller snapshot-crds; then
  enter_new_module "the CSI snapshotter"
  go mod edit -require $snapshotter/v8@v8.7.1 -require $snapshotter/client/v8@v8.7.0
  build "" -mod=mod $snapshotter/v8/cmd/{csi-snapshotter,snapshot-controller}
  # A copy, so that DIR can be cached without Go's modules.
  rm -f "$GOBIN/snapshot-crds" 2>/dev/null || true
  cp -rT --no-preserve=mode "$(go list -m -f '{{.Dir}}' $snapshotter/client/v8)/config/crd" "$GOBIN/snapshot-crds"
fi

if lacks helm; then build "" helm.sh/helm/v4/cmd/helm@v4.3.2; fi
if lacks csi-sanity; then build "" github.com/kubernetes-csi/csi-test/v5/cmd/csi-sanity@v5.6.0; fi
