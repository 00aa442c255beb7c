#!/bin/sh
# Takes ROOT PROGRAMS COMMAND…, and becomes the command in that root folder, with PROGRAMS as /opt and the usual /tmp.
# Run it under `unshare --mount`, with `--map-root-user` for arm64, so that the mounts and the rule for QEMU are its own.
set -eu
root=$1
mount --bind "$2" "$root/opt"
shift 2
for folder in dev proc tmp; do mount --rbind "/$folder" "$root/$folder"; done

case $root in
  *arm64*)
    # The agent starts its own executable, so the kernel has to know how to run one.
    qemu=$root/../qemu/usr
    mount -t binfmt_misc none /proc/sys/fs/binfmt_misc
    sed "s|/usr/libexec/[^:]*|$qemu/bin/qemu-aarch64|" "$qemu/share/qemu/binfmt.d/qemu-aarch64.conf" \
      >/proc/sys/fs/binfmt_misc/register
    ;;
esac
exec unshare --root="$root" --wd="$PWD" "$@"
