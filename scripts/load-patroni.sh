#!/bin/bash
# Builds Debian's Patroni on the image that pgbaton runs, unless it is cached, and puts it on every node.
. "$(dirname "$0")/environment.sh"
image=pgbaton-bench-patroni:17
! plain || exec scripts/plain/image.sh "$image" >/dev/null

if ! docker image inspect "$image" >/dev/null 2>&1; then
  network=default
  if offline; then
    scripts/offline/standins.sh postgres:17
    network=host # this engine gives containers no way out
  fi
  step "Building $image"
  docker build --network="$network" --tag "$image" - <bench/patroni/Dockerfile >.local/patroni.log 2>&1 ||
    { cat .local/patroni.log >&2 && exit 1; }
fi
scripts/load-image.sh "$image"
