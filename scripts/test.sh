#!/bin/bash
# usage: test.sh [VITEST ARG...]    Installs what it lacks, and runs every test that needs no container.
. "$(dirname "$0")/environment.sh"

install_packages
scripts/install-tools.sh
PG_BIN=$(scripts/find-postgres.sh)
export PG_BIN
scripts/install-package.sh pgbouncer
scripts/install-package.sh promtool
scripts/install-package.sh faketime
npm run --silent build

[[ " $*" = *" --project"* ]] || set -- --project=unit --project=postgres --project=kube "$@"
exec scripts/vitest.sh "$@"
