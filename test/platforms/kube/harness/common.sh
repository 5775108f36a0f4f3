# Shared by the scripts of the test cluster.

harness=$(dirname "$(realpath "${BASH_SOURCE[0]}")")
api_address=10.77.0.254
nodes=(node1 node2 node3)

await() { # COMMAND...
  local deadline=$((SECONDS + 180))
  until "$@" >/dev/null 2>&1; do
    ((SECONDS < deadline)) || { echo "gave up waiting for: $*; the logs are in $KUBE_DIR/log" >&2; exit 1; }
    sleep 0.2
  done
}

# It inherits no descriptor, or it would hold its caller's pipes and locks for as long as it runs.
start_daemon() { # NAME COMMAND...
  (
    for descriptor in /proc/"$BASHPID"/fd/*; do
      descriptor=${descriptor##*/}
      ((descriptor < 3)) || exec {descriptor}>&-
    done
    exec setsid "${@:2}"
  ) </dev/null >>"$KUBE_DIR/log/$1.log" 2>&1 &
  echo $! >"$KUBE_DIR/$1.pid"
}

signal_daemon() { # NAME SIGNAL
  kill -s "$2" "$(<"$KUBE_DIR/$1.pid")"
}

# Process 1 of the namespaces that a daemon `unshare` has made.
init_of() { # NAME
  pgrep --parent "$(<"$KUBE_DIR/$1.pid")"
}
