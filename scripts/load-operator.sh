#!/bin/bash
# Builds the operator's image from the Dockerfile and puts it on every node.
. "$(dirname "$0")/environment.sh"
image=$(operator_image)
! plain || exec scripts/plain/image.sh "$image" >/dev/null

network=default
if offline; then
  scripts/offline/standins.sh node:22-trixie-slim
  scripts/offline/standins.sh postgres:18
  network=host # this engine gives containers no way out
fi

step "Building $image"
docker build --network="$network" --tag "$image" . >.local/build.log 2>&1 || { cat .local/build.log >&2 && exit 1; }
scripts/load-image.sh "$image"
