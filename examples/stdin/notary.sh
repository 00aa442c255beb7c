#!/bin/sh
# A contract of the container-based Dragonchain: the transaction on stdin, the result on stdout.
printf '{"bytes": %d}\n' "$(wc -c)"
