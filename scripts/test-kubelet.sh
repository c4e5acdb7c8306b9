#!/bin/bash
# usage: test-kubelet.sh [VITEST ARG...]    Runs test/kubelet: the built image, on a real kubelet and containerd under qemu.
# With KEEP_GUEST=1 the guest stays up afterwards, until scripts/guest/down.sh.
. "$(dirname "$0")/guest/layout.sh"
is_root_on_linux && [ "$(uname -m)" = x86_64 ] || fail "the guest needs root on Linux, on x86-64"

install_packages
npm run --silent build
scripts/images/build.sh "$(operator_image)" .
scripts/images/build.sh postgres:17-trixie
[ -n "${KEEP_GUEST:-}" ] || trap scripts/guest/down.sh EXIT
scripts/guest/up.sh "$(operator_image)" postgres:17-trixie
PGBATON_CLUSTER=plain inside scripts/vitest.sh --project=kubelet "$@"
