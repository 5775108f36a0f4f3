# What each drill does, and how it is judged.

# A quarter of what the workload reads for a report.
COLD_BYTES=$((8 * 1024 * 1024))

describe() { # DRILL
  case $1 in
    cached) echo "delete the cached pod that serves the scratch volume" ;;
    blocker | synapse | mapperd) echo "delete each $1 pod in turn" ;;
    vlmcd | csi-node) echo "delete the $1 pod on the scratch pod's node" ;;
    upgrade) echo "${upgrade:+run: }${upgrade:-restart every pod of the release but the keepers}" ;;
    drain) echo "drain the scratch pod's node, WHICH EVICTS ALL ITS PODS, and uncordon it" ;;
    cache-power) echo "CUT THE POWER of the node that caches the scratch volume, with: $power_off" ;;
    workload-power) echo "CUT THE POWER of the scratch pod's node, with: $power_off" ;;
  esac
}

print_row() { printf '%-16s %8s %8s %7s %5s  %s\n' "$@"; }

skip() { print_row "$1" - - - - "skipped, $2"; } # DRILL REASON

# Prints a drill's row from errors and lost.
judge() { # DRILL MILLISECONDS TARGET_SECONDS [MISS] [REMARK]
  local result=met
  if ((errors > 0 || lost > 0)); then
    result=FAILED status=1
  elif (($2 >= $3 * 1000)) || [[ ${4:-} ]]; then
    result=missed
    ((status == 1)) || status=3
  fi
  print_row "$1" "$(($2 / 1000)).$(($2 % 1000 / 100)) s" "< $3 s" "$errors" "$lost" "$result${4:+, $4}${5:+, $5}"
}

is_replaced() { (($(pods_of "$1" | grep -c ' True$') >= $2)); } # COMPONENT COUNT

delete_pod() { # COMPONENT POD
  local count
  count=$(pods_of "$1" | grep -c .)
  k delete pod "$2" >/dev/null
  await "a new $1 pod" is_replaced "$1" "$count"
}

delete_each() { # COMPONENT
  local pods pod remark=''
  pods=$(pods_of "$1" | awk '{ print $1 }')
  [[ $pods == *$'\n'* ]] || remark="it has no second replica"
  for pod in $pods; do
    delete_pod "$1" "$pod"
    await_health
  done
  take_report
  judge "$1" "$pause_ms" 2 '' "$remark"
}

# Other volumes' misses count too, so on a busy cluster a warm cache may be called cold.
judge_with_warmth() { # DRILL
  await_health
  local before miss='' remark="cache warm"
  before=$(store_read_bytes)
  take_report
  if [[ $cache_node == - ]]; then
    remark="not cached"
  elif (($(store_read_bytes) - before > COLD_BYTES)); then
    miss="cache cold" remark=''
  fi
  judge "$1" "$pause_ms" 10 "$miss" "$remark"
}

replace_all_pods() {
  local workload workloads
  workloads=$(k get deployments,statefulsets,daemonsets -l "$of_release,app.kubernetes.io/component!=keeper" -o name)
  if [[ $upgrade ]]; then bash -c "$upgrade" >&2; else k rollout restart $workloads >/dev/null; fi
  for workload in $workloads; do k rollout status --timeout 30m "$workload" >/dev/null; done
}

# Starts the pod again, and counts as lost what it does not find of the first WRITES.
restart_pod() { # WRITES
  start_pod
  lost=$((lost + damaged + (found < $1 ? $1 - found : 0)))
}

drain_node() {
  local node=$workload_node started=$SECONDS written
  cordon "$node"
  k drain "$node" --ignore-daemonsets --delete-emptydir-data --pod-selector "!archipelago.io/drill" \
    --timeout "${PATIENCE_SECONDS}s" >"$work/drain" 2>&1 &
  local draining=$!
  # It has no controller, and --force would evict the operator's own bare pods too.
  k delete pod "$scratch" --timeout "${PATIENCE_SECONDS}s" >/dev/null
  wait $draining || fail "cannot drain $node: $(tail -n 3 "$work/drain")"
  [[ ! $(pod_on cached "$node") ]] || drain_cache "$node"
  local seconds=$((SECONDS - started))
  await "the workload's last words" has_workload_printed '^written'
  read -r _ written _ errors _ lost < <(grep '^written' "$work/log")
  restart_pod "$written"
  restore_node
  judge drain $((seconds * 1000)) 60 '' "the time that the drain took"
}

cut_cache_power() {
  if [[ $cache_node == "$workload_node" ]]; then
    drain_cache "$cache_node"
    restore_node
    await_health
  fi
  [[ $cache_node != - ]] || { skip cache-power "there is no other cache node"; return; }
  ! has_all_blockers "$cache_node" || { skip cache-power "its node has the only blocker"; return; }
  cut_power "$cache_node"
  take_report
  restore_node
  judge cache-power "$pause_ms" 8
}

cut_workload_power() {
  take_report
  cordon "$workload_node"
  cut_power "$workload_node"
  # What Kubernetes does by itself only minutes later.
  k delete pod "$scratch" --force --grace-period 0 >/dev/null 2>&1
  restart_pod "$(awk '$1 == "synced" { count = $2 } END { print count }' "$work/log")"
  restore_node
  judge workload-power $((mounted_seconds * 1000)) 15 '' "until it ran on $workload_node"
}

run_drill() {
  case $1 in
    drain | workload-power)
      [[ $compute_nodes == *,* ]] || { skip "$1" "there is no other compute node"; return; }
      ! has_all_blockers "$workload_node" || { skip "$1" "its node has the only blocker"; return; } ;;
    cached)
      [[ $cache_node != - ]] || { skip "$1" "the volume is not cached"; return; } ;;
  esac
  case $1 in
    blocker | synapse | mapperd) delete_each "$1" ;;
    cached)
      delete_pod cached "$(pod_on cached "$cache_node")"
      take_report
      judge cached "$pause_ms" 2 ;;
    vlmcd | csi-node)
      delete_pod "$1" "$(pod_on "$1" "$workload_node")"
      judge_with_warmth "$1" ;;
    upgrade)
      replace_all_pods
      judge_with_warmth upgrade ;;
    drain) drain_node ;;
    cache-power) cut_cache_power ;;
    workload-power) cut_workload_power ;;
  esac
}
