#!/bin/bash
# Builds better-sqlite3 for the tests of the sync client, since packages are installed without their scripts.
. "$(dirname "$0")/environment.sh"

node -e 'new (require("better-sqlite3"))(":memory:")' 2>/dev/null && exit
step "Building better-sqlite3"
if offline; then
  need g++ make python3
  prefix=$(dirname "$(dirname "$(readlink -f "$(command -v node)")")")
  # Unoptimized, it takes seconds where it would take minutes.
  export npm_config_nodedir=$prefix CFLAGS=-O0 CXXFLAGS=-O0 JOBS=max
fi
npm rebuild better-sqlite3 --ignore-scripts=false >/dev/null
