#!/bin/sh
# Installs what the system tests start themselves, and the checkers for Python, or else the packages that are named.
# Needs root, on Debian.
set -eu
packages="${*:-chromium curl flake8 git golang-go mypy nats-server nginx procps prometheus python3 python3-venv strace systemd util-linux}"
missing=""
for package in $packages; do
  dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing="$missing $package"
done
[ -n "$missing" ] || exit 0
apt-get update -qq
# shellcheck disable=SC2086
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
