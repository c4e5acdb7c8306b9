#!/bin/bash
# usage: install-package.sh NAME    Installs the Debian package of that name, unless its program is there.
. "$(dirname "$0")/environment.sh"

# Up to bookworm it comes only in the package prometheus, which would start a server. So that is unpacked instead.
unpack_promtool() {
  work=$(mktemp -d)
  trap 'rm -rf "$work"' EXIT
  # With no package named, this only brings the lists up to date.
  apt_install
  (cd "$work" && { apt-get download -qq promtool 2>/dev/null || apt-get download -qq prometheus; }) >&2
  dpkg-deb --fsys-tarfile "$work"/*.deb | tar -x -C "$work" ./usr/bin/promtool
  mkdir -p "$cache/debian"
  mv "$work/usr/bin/promtool" "$cache/debian/promtool"
}

if found=$(PATH=$PATH:/usr/sbin command -v "$1") && [ -x "$found" ]; then
  # The tests look for it here.
  [ "$1" != promtool ] || [ -x .local/bin/promtool ] || { mkdir -p .local/bin && ln -sf "$found" .local/bin/promtool; }
  exit
fi
command -v apt-get >/dev/null || fail "install $1, and put it on PATH"
step "Installing $1"
if [ "$1" = promtool ]; then
  [ -x "$cache/debian/promtool" ] || unpack_promtool
  mkdir -p .local/bin
  ln -sf "$cache/debian/promtool" .local/bin/promtool
else
  apt_install "$1"
fi
