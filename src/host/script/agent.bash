#!/usr/bin/env bash
# As agent.sh. Other shells drop the functions that a Bash script has exported for the command of a step.
eval "exec $PRIME_AGENT_COMMAND \"\$@\""
