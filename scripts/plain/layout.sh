# Sourced by the scripts of the plain cluster: where it keeps things, and its addresses.
. "$(dirname "${BASH_SOURCE[0]}")/../environment.sh"

state=$cache/plain/cluster
# The bridge is in a namespace of its own, and no node has a default route, so no packet can leave.
switch=pgbaton-switch
nodes=("$cluster-control-plane" "$cluster-worker" "$cluster-worker2" "$cluster-worker3")
control_address=172.30.0.10
api_port=16443

index_of() {
  for index in "${!nodes[@]}"; do [ "${nodes[index]}" != "$1" ] || { echo "$index" && return; }; done
  fail "no such node: $1"
}

# The id in a file, if it still belongs to a process with that text in its command.
recorded() { [ -e "$1" ] && grep -qasF -- "$2" "/proc/$(<"$1")/cmdline" && cat "$1"; }

# usage: detach PIDFILE LOG COMMAND...
detach() { setsid -f sh -c 'echo $$ >"$0" && exec "$@"' "$1" "${@:3}" </dev/null >>"$2" 2>&1; }
