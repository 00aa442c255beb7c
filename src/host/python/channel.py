"""Messages to the agent."""
from __future__ import annotations

import json
import os
import threading

FROM_AGENT, TO_AGENT = 3, 4

# Whether this process is a fork that the contract made. The agent must hear nothing from one.
forked = False
# It is re-entrant because a signal handler or a __del__ may print in the middle of a write.
_lock = threading.RLock()


def claim() -> None:
    """Keeps the channel from every process that the contract starts."""
    for descriptor in (FROM_AGENT, TO_AGENT):
        os.set_inheritable(descriptor, False)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_leave)


def line_of(**message: object) -> bytes:
    return json.dumps(message).encode() + b"\n"


def send(**message: object) -> None:
    write(line_of(**message))


def write(lines: bytes) -> None:
    if forked:
        return
    with _lock:
        sent = os.write(TO_AGENT, lines)
        while sent < len(lines):
            sent += os.write(TO_AGENT, memoryview(lines)[sent:])


def _leave() -> None:
    global forked
    forked = True
    # Closing them would free their numbers, which a file object of ours still holds.
    nothing = os.open(os.devnull, os.O_RDWR)
    for descriptor in (FROM_AGENT, TO_AGENT):
        os.dup2(nothing, descriptor, inheritable=False)
    os.close(nothing)
