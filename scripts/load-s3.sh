#!/bin/bash
# Compiles an S3 server for the end-to-end tests, unless it is cached, and puts its image on every node.
. "$(dirname "$0")/environment.sh"
version=v1.8.0
image=pgbaton-test-s3:$version

if [ ! -x "$cache/s3/usr/local/bin/versitygw" ]; then
  command -v go >/dev/null || fail "Go is needed to compile the tests' S3 server"
  step "Compiling versitygw (once; about 3 minutes)"
  (cd / && GOBIN=$cache/s3/usr/local/bin CGO_ENABLED=0 go install -ldflags '-s -w' "github.com/versity/versitygw/cmd/versitygw@$version" 2>&1 | { grep -v '^go: downloading' || true; } >&2)
fi
! plain || exec scripts/plain/image.sh "$image" >/dev/null

docker image inspect "$image" >/dev/null 2>&1 ||
  tar -C "$cache/s3" -c . | docker import -c 'ENV PATH=/usr/local/bin' -c 'ENTRYPOINT ["versitygw"]' - "$image" >/dev/null
scripts/load-image.sh "$image"
