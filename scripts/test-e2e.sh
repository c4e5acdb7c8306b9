#!/bin/bash
# usage: test-e2e.sh [VITEST ARG...]    Runs test/e2e on the real cluster, with a new build of the operator.
. "$(dirname "$0")/install/environment.sh"

# For Argo CD's health checks.
need lua5.1
scripts/cluster-up.sh
scripts/install/sqlite.sh
exec test/harness/vitest.sh --project=e2e "$@"
