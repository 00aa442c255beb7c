#!/bin/sh
# What a script's "$PRIME_AGENT" is when the agent runs from source, and so is more than one word.
eval "exec $PRIME_AGENT_COMMAND \"\$@\""
