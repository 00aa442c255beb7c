"""The agent's messages, and whether all that it has sent so far has been acted on."""
from __future__ import annotations

import json
import os
import select
from typing import Any, Callable

from . import short_lines
from .channel import FROM_AGENT

CHUNK_BYTES = 256 * 1024

_is_handling = False


def is_behind() -> bool:
    """Busy threads can keep the reading one from the interpreter for seconds, while a recall waits to be read.

    Only one thread at a time may ask.
    """
    # In this order: the flag is raised before the input is taken.
    return bool(_has_input(0)) or _is_handling


def read(on_message: Callable[[dict[str, Any]], None], on_caught_up: Callable[[], None]) -> None:
    """Returns when the agent has closed the channel."""
    global _is_handling
    unfinished: list[bytes] = []
    while True:
        _wait_for_input(None)
        _is_handling = hasattr(select, "poll")
        chunk = os.read(FROM_AGENT, CHUNK_BYTES)
        if not chunk:
            return
        *lines, rest = chunk.split(b"\n")
        for line in lines:
            if unfinished:
                line, unfinished = b"".join([*unfinished, line]), []
            on_message(short_lines.parse_run(line) or json.loads(line))
        unfinished.append(rest)
        _is_handling = False
        on_caught_up()


def _input_check() -> Callable[[int | None], object]:
    """Gives a function that waits that many milliseconds for input. Only one thread at a time may call it."""
    if not hasattr(select, "poll"):
        return lambda _timeout_ms: False
    poller = select.poll()
    poller.register(FROM_AGENT, select.POLLIN)
    return poller.poll


_has_input, _wait_for_input = _input_check(), _input_check()
