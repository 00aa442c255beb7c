#!/bin/sh
# Holds our Python to Debian's flake8 and mypy, which scripts/install-system-packages.sh installs.
set -eu
/usr/bin/flake8 src examples
/usr/bin/mypy --strict --cache-dir=/dev/null src/host/python
for example in $(find examples -name '*.py'); do /usr/bin/mypy --strict --cache-dir=/dev/null "$example"; done
