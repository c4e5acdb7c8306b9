#!/bin/bash
# Brings up a cluster of plain processes, one control plane and three workers, or mends the one that is there.
. "$(dirname "$0")/layout.sh"
[ "$(uname) $(id -u)" = "Linux 0" ] || fail "a plain cluster needs root on Debian"

command -v nft iptables conntrack ip socat tini pgrep | [ "$(wc -l)" = 7 ] ||
  apt_install nftables iptables conntrack iproute2 socat tini procps
programs=(kube-controller-manager kube-scheduler kube-proxy coredns)
scripts/offline/compile.sh "$cache/source" kube-apiserver etcd kubectl helm "${programs[@]}"
scripts/install-tools.sh
for name in "${programs[@]}"; do ln -sf "$cache/source/bin/$name" ".local/bin/$name"; done
scripts/plain/roots.sh "$cache/plain/roots"

write_kubeconfig() {
  cat >"$1" <<END
apiVersion: v1
kind: Config
current-context: plain
clusters: [{ name: plain, cluster: { server: "https://$2", certificate-authority: "$state/apiserver.crt" } }]
users: [{ name: admin, user: { token: $(cut -d, -f1 "$state/tokens.csv") } }]
contexts: [{ name: plain, context: { cluster: plain, user: admin } }]
END
}

if recorded "$state/door.pid" "$state/api.sock" >/dev/null; then
  step "Using the cluster that is up"
else
  step "Creating a cluster of plain processes"
  scripts/plain/down.sh
  mkdir -p "$state/images"
  echo "t$(openssl rand -hex 24),admin,admin,system:masters" >"$state/tokens.csv"
  openssl ecparam -name prime256v1 -genkey -noout -out "$state/signing.key"
  write_kubeconfig "$state/kubeconfig" $control_address:6443
  printf '%s\n' '.:53 {' errors 'kubernetes cluster.local {' "kubeconfig $state/kubeconfig" 'ttl 30' '}' '}' >"$state/Corefile"
  node_modules/.bin/esbuild kubelet=scripts/plain/kubelet/main.ts provisioner=scripts/plain/provisioner.ts \
    --bundle --platform=node --format=esm --outdir="$state" --out-extension:.js=.mjs --log-level=warning \
    --banner:js='const require = (await import("node:module")).createRequire(import.meta.url);'
  ip netns add "$switch"
  ip -n "$switch" link add bridge0 up type bridge
  # The only way in: this machine gets no route to nodes, pods or Services.
  detach "$state/door.pid" "$state/door.log" \
    socat "TCP-LISTEN:$api_port,bind=127.0.0.1,fork,reuseaddr,nodelay,backlog=128" "UNIX-CONNECT:$state/api.sock"
fi
write_kubeconfig "$KUBECONFIG" localhost:$api_port

# An interrupted test can leave a node stopped, paused or cut off.
for node in "${nodes[@]}"; do
  scripts/plain/node.sh on "$node"
  scripts/plain/node.sh unpause "$node"
  scripts/plain/node.sh exec "$node" sh -c 'rm -f /run/*.held; nft "table inet cut_off; delete table inet cut_off"'
done
timeout 120 sh -c "until kubectl get node ${nodes[*]} >/dev/null 2>&1; do sleep 1; done" ||
  fail "the nodes did not register. Their logs are in $state/NODE/var/log"
kubectl wait nodes --all --for=condition=Ready --timeout=3m >/dev/null
