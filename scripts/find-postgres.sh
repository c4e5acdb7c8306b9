#!/bin/bash
# Prints the folder of Postgres's server programs, and first installs them if there are none.
. "$(dirname "$0")/environment.sh"

newest() {
  for dir in /usr/lib/postgresql/*/bin /usr/pgsql-*/bin {/opt/homebrew,/usr/local}/opt/postgresql@*/bin; do
    [ -x "$dir/initdb" ] || continue
    major=$("$dir/initdb" --version | sed -E 's/[^0-9]*([0-9]+).*/\1/')
    if [ "$major" -ge 15 ] && [ "$major" -le 18 ]; then echo "$major $dir"; fi
  done | sort -n | tail -1 | cut -d' ' -f2-
}

if [ -n "${PG_BIN:-}" ]; then
  [ -x "$PG_BIN/initdb" ] || fail "PG_BIN is $PG_BIN, which has no initdb"
  echo "$PG_BIN" && exit
fi

if [ -z "$(newest)" ]; then
  step "Installing Postgres"
  if command -v apt-get >/dev/null; then
    apt_install postgresql
  elif command -v brew >/dev/null; then
    brew install postgresql@17 >&2
  fi
fi
newest | grep . || fail "found no Postgres 15 to 18. Install one, and set PG_BIN to the folder that holds its initdb."
