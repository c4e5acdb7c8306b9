#!/bin/bash
# usage: postgres-18.sh DIR    Installs Postgres 18 into DIR, to be run from where the stock image has it.
# No stable Debian has it, so this is conda-forge's build, which brings its own libraries.
set -euo pipefail
command -v micromamba >/dev/null || { echo "error: install micromamba, which fetches Postgres 18 from conda-forge" >&2 && exit 1; }
mkdir -p "$(dirname "$1")"
micromamba create --quiet --yes --always-copy --override-channels --channel conda-forge \
  --prefix "$1" --relocate-prefix /usr/lib/postgresql/18 postgresql=18 >&2
