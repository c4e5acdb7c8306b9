#!/bin/bash
# usage: image.sh IMAGE [AS]    Says what stands in for an image, under its own name or another, and prints its build.
. "$(dirname "$0")/layout.sh"
roots=$cache/plain/roots
path=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin

describe() { printf '{"layers":"%s","path":"%s","entrypoint":%s,"user":%s}\n' "$@"; }
postgres() { describe "$roots/$1" "$path:/usr/lib/postgresql/$2/bin" '[]' 0; }

operator() {
  layer=$state/layers/$(cat dist/*.*js | cksum | cut -d' ' -f1)
  if [ ! -e "$layer" ]; then
    mkdir -p "$layer/opt/pgbaton"
    cp -r dist package.json LICENSE "$layer/opt/pgbaton"
    chmod -R a+rX "$layer"
  fi
  describe "$layer:$roots/trixie" "/opt/operator/bin:$path" '["pgbaton"]' 65532
}

file=$state/images/${2:-$1}
case $1 in
  postgres:15 | postgres:18) postgres bookworm "${1#*:}" ;;
  postgres:17 | pgbaton-bench-patroni:17) postgres trixie 17 ;;
  pgbaton:*) operator ;;
  pgbaton-test-s3:*) describe "$cache/s3:$roots/trixie" "$path" '["versitygw"]' 65532 ;;
  *) fail "nothing stands in for $1" ;;
esac >"$file.new"
mv "$file.new" "$file"
cksum <"$file" | cut -d' ' -f1
