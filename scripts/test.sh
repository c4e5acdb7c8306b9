#!/bin/bash
# usage: test.sh [VITEST ARG...]    Installs what it lacks, and runs the tests that need no cluster of nodes.
# With no argument it leaves out those with [long] in their names, which test-long.sh runs.
. "$(dirname "$0")/install/environment.sh"
[ $# -gt 0 ] || set -- --testNamePattern='^(?!.*\[long\])'
[[ " $*" = *" --project"* ]] || set -- --project=unit --project=postgres --project=kube --project=image --project=package "$@"

install_packages
scripts/install/tools.sh
scripts/install/promtool.sh
scripts/install/sqlite.sh
PG_BIN=$(scripts/install/postgres.sh)
export PG_BIN
need datefudge ps:procps
npm run --silent build

if [[ " $* " != *" --project"[=\ ]@(postgres|image)" "* ]]; then
  :
elif is_root_on_linux; then
  # For the example of at-most-once commit.
  /usr/bin/python3 -c "import psycopg" 2>/dev/null || apt_install python3-psycopg
  # For the tests of groups with extensions, which run on the distribution's own Postgres.
  packaged=$(apt-cache depends postgresql 2>/dev/null | sed -n 's/.*Depends: postgresql-\([0-9]*\)$/\1/p')
  if [ -n "$packaged" ] && ! ls "/usr/share/postgresql/$packaged/extension/"pg_{partman,repack}.control >/dev/null 2>&1; then
    apt_install "postgresql-$packaged-partman" "postgresql-$packaged-repack"
  fi
  export TEST_IMAGES=$PWD/.local/images
  test/harness/images/unpack.sh "$TEST_IMAGES" pgbaton:test .
  major=$("$PG_BIN/initdb" --version | sed -E 's/[^0-9]*([0-9]+).*/\1/')
  for tag in "$major" "$major-trixie"; do test/harness/images/unpack.sh "$TEST_IMAGES" "postgres:$tag"; done
else
  step "Only root can run the image without Docker. So its tests and those of backups are skipped, and PgBouncer is this machine's."
  need pgbouncer
fi

# The servers' files go into memory where there is plenty. The tests kill processes, which loses nothing that was written.
if [ -z "${TMPDIR:-}" ] && grep -qs '^[^ ]* /dev/shm tmpfs' /proc/mounts && ! grep -q '^[^ ]* /dev/shm .*noexec' /proc/mounts &&
  [ "$(df -k --output=avail /dev/shm | tail -1)" -gt 10000000 ] && [ "$(awk '/^MemAvailable/ { print $2 }' /proc/meminfo)" -gt 14000000 ]; then
  TMPDIR=$(mktemp -d /dev/shm/pgbaton.XXXX)
  export TMPDIR
  chmod 1777 "$TMPDIR"
  trap 'rm -rf "$TMPDIR"' EXIT
fi

test/harness/vitest.sh "$@"
