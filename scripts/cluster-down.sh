#!/bin/bash
# Removes the cluster and all data in it. What was built stays cached.
. "$(dirname "$0")/environment.sh"

# By label, so that it also works from a checkout that has no kind yet.
if docker info >/dev/null 2>&1; then
  nodes=$(docker ps --all --quiet --filter "label=io.x-k8s.kind.cluster=$cluster")
  [ -z "$nodes" ] || docker rm --force --volumes $nodes >/dev/null
  step "The cluster is gone"
else
  step "No Docker engine answers, so there is no running cluster to remove"
fi
rm -f "$KUBECONFIG"
