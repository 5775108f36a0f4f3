# Looks at the installation, and waits for it.

PATIENCE_SECONDS=300
of_release="app.kubernetes.io/instance=$release"
# The node that a drill has cordoned, drained of its cache or powered off, until that is undone.
cordoned='' cache_drained='' powered_off=''

k() { kubectl --context "$context" --namespace "$namespace" "$@"; }

await() { # WHAT COMMAND...
  local deadline=$((SECONDS + PATIENCE_SECONDS))
  until "${@:2}"; do
    ((SECONDS < deadline)) || fail "gave up waiting for $1"
    sleep 0.3
  done
}

# Prints "NAME NODE READY" for each of a component's pods that is not being deleted.
pods_of() { # COMPONENT
  k get pods -l "$of_release,app.kubernetes.io/component=$1" -o go-template='{{range .items}}
    {{- if not .metadata.deletionTimestamp}}{{.metadata.name}} {{.spec.nodeName}}
    {{- range .status.conditions}}{{if eq .type "Ready"}} {{.status}}{{end}}{{end}}{{"\n"}}{{end}}{{end}}'
}

pod_on() { pods_of "$1" | awk -v node="$2" '$2 == node { print $1 }'; } # COMPONENT NODE

has_all_blockers() { pods_of blocker | awk -v node="$1" '$2 != node { other = 1 } END { exit other }'; } # NODE

in_mapperd() { # COMMAND...
  local pod
  pod=$(pods_of mapperd | awk -v off="$powered_off" '$3 == "True" && $2 != off && !seen++ { print $1 }')
  [[ $pod ]] && k exec "$pod" -c mapperd -- "$@"
}

vlmc() { in_mapperd vlmc "$@"; }

find_installation() {
  local plugin
  plugin=$(pods_of csi-node | awk '$3 == "True" && !seen++ { print $1 }') || fail "cannot list the pods of context $context"
  [[ $plugin ]] || fail "release $release has no CSI node pod that is ready in namespace $namespace; see --release and --namespace"
  local container='.spec.containers[?(@.name=="csi-node")]'
  read -r image pull_policy pull_secret < <(k get pod "$plugin" \
    -o "jsonpath={$container.image} {$container.imagePullPolicy} {.spec.imagePullSecrets[0].name}{\"\n\"}")
  driver=$(k get csidrivers -l "$of_release" -o 'jsonpath={.items[0].metadata.name}') || fail "release $release has no CSIDriver"
  compute_nodes=$(pods_of csi-node | awk '{ print $2 }' | paste -sd, -)
}

are_pods_settled() {
  local workloads
  workloads=$(k get deployments,statefulsets,daemonsets -l "$of_release" -o go-template='{{range .items}}
    {{- .metadata.generation}} {{.status.observedGeneration}} {{if eq .kind "DaemonSet"}}
    {{- .status.desiredNumberScheduled}} {{.status.numberReady}}{{else}}{{.spec.replicas}} {{or .status.readyReplicas 0}}{{end}}{{"\n"}}{{end}}') || return
  awk '$1 != $2 || $3 != $4 { exit 1 }' <<<"$workloads"
}

# Also notes where the scratch volume is cached.
are_services_settled() {
  local state
  state=$(in_mapperd sh -c 'vlmc status && vlmc showmapped' 2>/dev/null) || return
  cache_node=$(awk -v name="$scratch" '$1 == name && $3 == "owner" { print $6 }' <<<"$state")
  [[ $cache_node ]] && awk -v name="$scratch" '$3 == "down" || ($1 == name && /filling/) { exit 1 }' <<<"$state"
}

# So that each fault is the only one.
await_health() {
  await "the pods of $release to be ready" are_pods_settled
  await 'every service to be up in "vlmc status"' are_services_settled
}

store_read_bytes() { vlmc --json stats | awk '/"readBytes"/ && !seen++ { gsub(/[^0-9]/, ""); print }'; }

cordon() { # NODE
  # One that the operator had cordoned stays so.
  [[ $(k get node "$1" -o 'jsonpath={.spec.unschedulable}') == true ]] && return
  cordoned=$1
  k cordon "$1" >/dev/null
}

drain_cache() { # NODE
  cache_drained=$1
  vlmc cache drain "$1" >/dev/null
}

cut_power() { # NODE
  powered_off=$1
  NODE=$1 bash -c "$power_off" >&2
}

restore_node() {
  [[ ! $cache_drained ]] || await "$cache_drained to be a cache again" vlmc cache undrain "$cache_drained" >/dev/null
  [[ ! $powered_off ]] || NODE=$powered_off bash -c "$power_on" >&2
  [[ ! $cordoned ]] || k uncordon "$cordoned" >/dev/null
  cordoned='' cache_drained='' powered_off=''
}
