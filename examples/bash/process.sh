#!/usr/bin/env bash
# In:  the transaction as JSON in $1; variables and secrets in the environment.
# Out: {"data": any, "output_to_chain": true or false, "error": text} on stdout; logs on stderr.
# These patterns need nothing installed. For any real payload, use jq.
set -euo pipefail

fail() {
  printf '{"error": "%s"}\n' "$1"
  exit 0
}

[[ $1 =~ \"to\":\ *\"([[:alnum:]_-]+)\" ]] || fail "to must be a name"
to=${BASH_REMATCH[1]}
[[ $1 =~ \"amount\":\ *([1-9][0-9]{0,14})[[:space:]]*[,}] ]] || fail "amount must be a whole number above 0"
amount=${BASH_REMATCH[1]}
percent=${SC_ENV_FEE_PERCENT:-1}
[[ $percent =~ ^[0-9]+$ ]] || fail "SC_ENV_FEE_PERCENT must be a whole number"

echo "sending $amount to $to" >&2
printf '{"data": {"to": "%s", "amount": %d, "fee": %d}, "output_to_chain": true}\n' \
  "$to" "$amount" $((amount * 10#$percent / 100))
