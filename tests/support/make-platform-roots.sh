#!/bin/sh
# Makes a small root folder for each platform in $1, from Debian's packages. Needs root, on Debian 12 for x64.
# The packages are Debian 13's, unpacked and not installed: Debian 12's Wine lacks a library that Bun imports.
set -eu
project=$(cd "$(dirname "$0")/../.." && pwd)
stand_ins=$project/tests/fixtures/glibc-stand-ins.c
mkdir -p "$1"
roots=$(cd "$1" && pwd)
stamp=$(cat "$0" "$stand_ins" | cksum)
[ "$(cat "$roots/stamp" 2>/dev/null)" != "$stamp" ] || exit 0

sh "$project/scripts/install-system-packages.sh" gcc gcc-aarch64-linux-gnu libstdc++-12-dev libstdc++-12-dev-arm64-cross
rm -rf "$roots"
mkdir -p "$roots/work/lists/partial"
cd "$roots/work"

touch status
echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] http://deb.debian.org/debian trixie main" >sources.list
debian() {
  apt-get -qq -o "Dir::Etc::SourceList=$PWD/sources.list" -o Dir::Etc::SourceParts=- -o "Dir::State=$PWD" \
    -o "Dir::State::Status=$PWD/status" -o "Dir::Cache=$PWD" -o APT::Sandbox::User=root \
    -o APT::Architectures::=amd64 -o APT::Architectures::=arm64 "$@"
}
debian update

# unpack FOLDER PACKAGE…
unpack() {
  folder=$1
  shift
  debian download "$@"
  for package in *.deb; do dpkg-deb -x "$package" "$folder"; done
  rm ./*.deb
}

# make_root PLATFORM PACKAGE…: like a small container image, it has a shell and no C library but the one named.
make_root() {
  root=$roots/$1
  shift
  unpack "$root" busybox-static "$@"
  mkdir -p "$root/dev" "$root/etc" "$root/proc" "$root/tmp" "$root/opt"
  for name in bin lib lib64; do ln -s "usr/$name" "$root/$name"; done
  ln -s busybox "$root/usr/bin/sh"
  echo "root:x:0:0::/tmp:/bin/sh" >"$root/etc/passwd"
  echo "127.0.0.1 localhost" >"$root/etc/hosts"
}

# Debian has no libstdc++ for musl. This links one from the static library, whose few calls into glibc get stand-ins.
# add_libstdcxx PLATFORM CPU
add_libstdcxx() {
  "$2-linux-gnu-gcc" -shared -fPIC -nodefaultlibs -o "$roots/$1/usr/lib/$2-linux-musl/libstdc++.so.6" "$stand_ins" \
    -Wl,--whole-archive -l:libstdc++.a -Wl,--no-whole-archive -lgcc_eh -lgcc
}

unpack "$roots/qemu" qemu-user
make_root linux-x64 libc6
make_root linux-arm64 libc6:arm64
make_root linux-x64-musl musl
add_libstdcxx linux-x64-musl x86_64
make_root linux-arm64-musl musl:arm64
add_libstdcxx linux-arm64-musl aarch64
make_root windows-x64 wine64 libwine libz-mingw-w64 libc6 libgcc-s1 libunwind8 liblzma5

# What installing libwine would do: Wine takes a library for its own by the mark at byte 64.
zlib=$root/usr/lib/x86_64-linux-gnu/wine/x86_64-windows/zlib1.dll
cp "$root/usr/x86_64-w64-mingw32/lib/zlib1.dll" "$zlib"
printf 'Wine builtin DLL' | dd of="$zlib" bs=32 seek=2 conv=sync,notrunc status=none

rm -rf "$roots/work"
echo "$stamp" >"$roots/stamp"
