#!/bin/bash
# usage: load-image.sh IMAGE    Copies an image from Docker to every node that does not have that build of it.
. "$(dirname "$0")/environment.sh"

id=$(docker image inspect --format '{{.Id}}' "$1")
archive=$(mktemp) && trap 'rm -f "$archive"' EXIT
imports=
for node in $(kind get nodes --name "$cluster"); do
  [ "$(docker exec "$node" crictl inspecti -o go-template --template '{{.status.id}}' "$1" 2>/dev/null)" != "$id" ] || continue
  [ -s "$archive" ] || { step "Loading $1" && docker save "$1" >"$archive"; }
  # As `kind load` does, but --local skips containerd's transfer service, which is several times slower.
  docker exec -i -e CONTAINERD_SUPPRESS_DEPRECATION_WARNINGS=1 "$node" \
    ctr --namespace=k8s.io images import --local - <"$archive" >/dev/null &
  imports+=" $!"
done
for import in $imports; do wait "$import"; done
