#!/bin/sh
# usage: enter.sh DIR LAYERS HOSTNAME rw|ro [SOURCE TARGET rw|ro]... -- COMMAND...
# Run in new namespaces: lays out what a container would see, and becomes the command.
set -eu
root=$1/root access=$4
mkdir -p "$1"
mount -t tmpfs tmpfs "$1"
mkdir "$root" "$1/upper" "$1/work"
mount -t overlay overlay -o "lowerdir=$2,upperdir=$1/upper,workdir=$1/work" "$root"
echo "$3" >/proc/sys/kernel/hostname
cp "$1/../resolv.conf" "$1/../hosts" "$root/etc"
mount -t proc proc "$root/proc"
mount --rbind /dev "$root/dev"
mount -t tmpfs tmpfs "$root/dev/shm"
shift 4
while [ "$1" != -- ]; do
  chroot "$root" mkdir -p "$2"
  mount --bind -o "$3" "$1" "$root$(chroot "$root" realpath "$2")"
  shift 3
done
shift
mount -o "remount,bind,$access" "$root"
exec chroot "$root" "$@"
