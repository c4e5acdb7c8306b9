#!/bin/bash
# usage: install-package.sh NAME    Installs the Debian package of that name, unless its program is there.
. "$(dirname "$0")/environment.sh"

PATH=$PATH:/usr/sbin command -v "$1" >/dev/null && exit
command -v apt-get >/dev/null || fail "install $1, and put it on PATH"
step "Installing $1"
apt_install "$1"
