# Sourced by the other scripts: where things are, and whether to download them or build them.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

cache=${XDG_CACHE_HOME:-$HOME/.cache}/pgbaton
cluster=pgbaton
export PATH=$PWD/.local/bin:$PATH
export KUBECONFIG=$PWD/.local/kubeconfig

step() { printf '==> %s\n' "$*" >&2; }
fail() { printf 'error: %s\n' "$*" >&2 && exit 1; }

# The version of a Go module. One list pins both what is compiled and what is downloaded.
pinned() { awk -v module="$1" '$1 == module && $2 ~ /^v/ { print $2; exit }' scripts/offline/tools/go.mod; }

operator_image() { echo "pgbaton:$(node -p 'require("./package.json").version')"; }

# PGBATON_OFFLINE=1 builds everything from Go modules, Debian, conda-forge and npm, and 0 downloads releases.
# Unset, a machine that has compiled a cluster stays with it, and any other tries one small download.
offline() {
  if [ -z "${PGBATON_OFFLINE:-}" ]; then
    export PGBATON_OFFLINE=1
    if [ ! -x "$cache/source/bin/kubelet" ] && curl -fsL --max-time 5 -o /dev/null \
      "https://dl.k8s.io/release/$(pinned k8s.io/kubernetes)/bin/linux/amd64/kubectl.sha256"; then
      PGBATON_OFFLINE=0
    fi
  fi
  [ "$PGBATON_OFFLINE" != 0 ]
}

# PGBATON_CLUSTER=plain runs the cluster as plain processes, and kind in containers.
# Unset, a machine that has had a plain cluster stays with that.
plain() {
  case ${PGBATON_CLUSTER:-} in
    plain) ;;
    kind) return 1 ;;
    "") [ -d "$cache/plain" ] ;;
    *) fail "PGBATON_CLUSTER is \"$PGBATON_CLUSTER\": it must be kind or plain" ;;
  esac
}

apt_install() {
  [ "$(id -u)" = 0 ] && sudo= || sudo=sudo
  # One unreachable source fails the update, though the rest may have what is needed.
  $sudo apt-get update -qq >&2 || true
  $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >&2
}

install_packages() {
  [ -e node_modules/.package-lock.json ] && return
  step "Installing npm packages"
  npm ci --ignore-scripts --no-audit --no-fund
}
