#!/bin/bash
# usage: test.sh [VITEST ARG...]    Installs what it lacks, and runs every test that needs no cluster of nodes.
. "$(dirname "$0")/environment.sh"
[[ " $*" = *" --project"* ]] || set -- --project=unit --project=postgres --project=kube --project=image --project=package "$@"

install_packages
scripts/install-tools.sh
scripts/install-promtool.sh
PG_BIN=$(scripts/find-postgres.sh)
export PG_BIN
need faketime ps:procps
npm run --silent build

if [[ " $* " != *" --project"[=\ ]@(postgres|image)" "* ]]; then
  :
elif is_root_on_linux; then
  export TEST_IMAGES=$PWD/.local/images
  scripts/images/unpack.sh "$TEST_IMAGES" pgbaton:test .
  scripts/images/unpack.sh "$TEST_IMAGES" "postgres:$("$PG_BIN/initdb" --version | sed -E 's/[^0-9]*([0-9]+).*/\1/')"
else
  step "Only root can run the image without Docker. So its tests and those of backups are skipped, and PgBouncer is this machine's."
  need pgbouncer
fi

exec scripts/vitest.sh "$@"
