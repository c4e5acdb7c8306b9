#!/bin/bash
# usage: load-postgres.sh VERSION    Puts the image postgres:VERSION on the workers, so that no test waits for a pull.
. "$(dirname "$0")/environment.sh"
image=postgres:$1
! plain || exec scripts/plain/image.sh "$image" >/dev/null

lacking=
for node in $(kind get nodes --name "$cluster" | grep worker); do
  docker exec "$node" crictl inspecti "$image" >/dev/null 2>&1 || lacking+=" $node"
done
[ -n "$lacking" ] || exit 0

if offline; then
  scripts/offline/standins.sh "$image"
  scripts/load-image.sh "$image"
else
  step "Pulling $image"
  for node in $lacking; do docker exec "$node" crictl pull "$image" >/dev/null; done
fi
