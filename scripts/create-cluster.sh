#!/bin/bash
# Brings up a kind cluster of one control plane and three workers, or mends the one that is there.
. "$(dirname "$0")/environment.sh"
! plain || exec scripts/plain/up.sh

if offline; then
  scripts/offline/compile.sh "$cache/source"
  scripts/offline/engine.sh
  scripts/offline/images.sh "$cache/source"
  options=(--image kind-node:local --config scripts/offline/cluster.yaml)
else
  docker info >/dev/null 2>&1 || fail "the cluster runs in Docker, and no Docker engine answers"
  options=(--config scripts/kind.yaml)
fi
scripts/install-tools.sh kubectl helm kind

nodes() { docker ps --all --format '{{.Names}}' --filter "label=io.x-k8s.kind.cluster=$cluster" "$@"; }
count() { nodes "$@" | grep -c . || true; }

# An interrupted test can leave a node stopped or cut off. With more down, their addresses may come back swapped.
if [ "$(count)" = 4 ] && [ "$(count --filter status=running)" -ge 3 ] && docker start $(nodes) >/dev/null &&
  kind export kubeconfig --quiet --name "$cluster" && kubectl get --raw=/readyz --request-timeout=10s >/dev/null; then
  step "Using the cluster that is up"
  for node in $(nodes); do docker exec "$node" nft 'table inet cut_off; delete table inet cut_off'; done
else
  step "Creating the cluster"
  kind delete cluster --quiet --name "$cluster"
  kind create cluster --name "$cluster" "${options[@]}"
fi
kubectl wait nodes --all --for=condition=Ready --timeout=3m >/dev/null
kubectl rollout status -n kube-system deployment/coredns --timeout=3m >/dev/null
