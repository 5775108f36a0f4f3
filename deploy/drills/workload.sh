# The scratch volume, and the pod that runs verified I/O on it.

scratch=archipelago-drill-$RANDOM$RANDOM
work=''
follower=''

make_workload() {
  work=$(mktemp -d)
  vlmc create "$scratch" --size 256M >/dev/null
  # Bound by hand, so that the drills depend on no storage class.
  k apply -f - >/dev/null <<YAML
apiVersion: v1
kind: PersistentVolume
metadata: { name: $scratch }
spec:
  capacity: { storage: 256Mi }
  accessModes: [ReadWriteOnce]
  claimRef: { namespace: "$namespace", name: $scratch }
  csi: { driver: "$driver", volumeHandle: $scratch, fsType: ext4 }
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata: { name: $scratch }
spec:
  accessModes: [ReadWriteOnce]
  storageClassName: ""
  volumeName: $scratch
  resources: { requests: { storage: 256Mi } }
YAML
  start_pod
}

has_printed() { grep -q "$1" "$work/log"; }

has_pod_started() {
  local phase
  phase=$(k get pod "$scratch" -o 'jsonpath={.status.phase}')
  [[ $phase && $phase != Pending ]]
}

# Sets workload_node, mounted_seconds, and from what the pod finds on the volume, found and damaged.
start_pod() {
  local started=$SECONDS terms='' node
  for node in ${compute_nodes//,/ }; do
    terms+="{ matchFields: [{ key: metadata.name, operator: In, values: [\"$node\"] }] }, "
  done
  k apply -f - >/dev/null <<YAML
apiVersion: v1
kind: Pod
metadata: { name: $scratch, labels: { archipelago.io/drill: "true" } }
spec:
  restartPolicy: Never
  enableServiceLinks: false
  automountServiceAccountToken: false
  imagePullSecrets: [${pull_secret:+{ name: \"$pull_secret\" \}}]
  affinity:
    nodeAffinity:
      requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms: [$terms] }
  securityContext: { runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000, seccompProfile: { type: RuntimeDefault } }
  containers:
    - name: load
      image: "$image"
      imagePullPolicy: $pull_policy
      command: [archipelago, drill-load, /data/blocks]
      securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: [ALL] } }
      volumeMounts: [{ name: data, mountPath: /data }]
  volumes: [{ name: data, persistentVolumeClaim: { claimName: $scratch } }]
YAML
  await "the pod to start; see \"kubectl describe pod $scratch\"" has_pod_started
  mounted_seconds=$((SECONDS - started))
  stop_following
  : >"$work/log"
  # Kept here, since a node that loses power takes its logs with it.
  kubectl --context "$context" --namespace "$namespace" logs --follow "$scratch" >>"$work/log" 2>&1 &
  follower=$!
  await "the workload to begin" has_workload_printed '^synced'
  read -r _ found _ damaged < <(grep '^found' "$work/log")
  workload_node=$(k get pod "$scratch" -o 'jsonpath={.spec.nodeName}')
  report_count=0
}

has_workload_printed() { # PATTERN
  has_printed "$1" && return
  kill -0 "$follower" 2>/dev/null || has_printed "$1" || fail "the workload has ended: $(tail -n 3 "$work/log")"
  return 1
}

stop_following() {
  [[ $follower ]] || return 0
  kill "$follower" 2>/dev/null || true
  wait "$follower" 2>/dev/null || true
  follower=''
}

# Has the workload check all its blocks. Sets pause_ms, errors and lost, each since the last report.
take_report() {
  k exec "$scratch" -- sh -c 'kill -USR2 1'
  report_count=$((report_count + 1))
  await "the workload's I/O to go on" has_workload_printed "^report $report_count "
  read -r _ _ _ pause_ms _ errors _ lost < <(grep "^report $report_count " "$work/log")
}

is_volume_removed() {
  local output
  output=$(vlmc rm "$scratch" 2>&1) || [[ $output == *"there is no volume"* ]] || {
    vlmc unlock --force "$scratch" >/dev/null 2>&1
    return 1
  }
}

is_volume_unstaged() { ! vlmc info "$scratch" 2>/dev/null | grep -q '^Reserved by'; }

remove_workload() {
  [[ $work ]] || return 0
  stop_following
  rm -rf "$work"
  k delete --ignore-not-found --timeout "${PATIENCE_SECONDS}s" "pod/$scratch" "pvc/$scratch" >/dev/null
  kubectl --context "$context" delete --ignore-not-found --timeout "${PATIENCE_SECONDS}s" "pv/$scratch" >/dev/null
  local deadline=$((SECONDS + 30))
  until is_volume_unstaged || ((SECONDS > deadline)); do sleep 0.3; done
  await "\"vlmc rm $scratch\" to succeed" is_volume_removed
}
