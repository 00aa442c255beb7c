"""Sends what a transaction prints back with that transaction, and all else to the agent's log."""
from __future__ import annotations

import contextlib
import io
import logging
import os
import sys
from typing import Any

from . import attempt

DESCRIPTORS = {"stdout": 1, "stderr": 2}

# Streams that are no longer in use. They are kept, because collecting one would close what lies below it.
_retired: list[object] = []
_adopted: dict[str, object] = {}


class Capture(io.BufferedIOBase):
    """Stands below sys.stdout or sys.stderr, so that a contract can wrap it in a text stream of its own."""

    mode = "wb"

    def __init__(self, name: str) -> None:
        self.name = f"<{name}>"
        self._descriptor = DESCRIPTORS[name]

    def fileno(self) -> int:
        return self._descriptor

    def writable(self) -> bool:
        return True

    def close(self) -> None:
        """Every later transaction needs it."""

    def write(self, data: Any) -> int:
        unsent = bytes(data)
        size = len(unsent)
        owner = attempt.running()
        if owner:
            owner.log(unsent)
        while unsent and not owner:
            unsent = unsent[os.write(self._descriptor, unsent):]
        return size


def capture() -> None:
    for name in DESCRIPTORS:
        _install(name)


def adopt_streams() -> None:
    """Deals with standard streams that the contract has put in place of ours. It is cheap if there are none."""
    for name, descriptor in DESCRIPTORS.items():
        stream = getattr(sys, name)
        if stream is _adopted[name] or not isinstance(stream, io.TextIOWrapper):
            continue
        _adopted[name] = stream
        with contextlib.suppress(OSError, ValueError):
            stream.flush()
            if isinstance(stream.buffer, Capture):
                # Text that waited in its buffer would be credited to whoever printed next.
                stream.reconfigure(write_through=True)
            elif stream.fileno() == descriptor:
                _retired.append(stream)
                _redirect_handlers(stream, _install(name))


def _install(name: str) -> io.TextIOWrapper:
    below: Any = Capture(name)
    stream = _adopted[name] = io.TextIOWrapper(below, "utf-8", "backslashreplace", "\n", write_through=True)
    setattr(stream, "mode", "w")
    setattr(sys, name, stream)
    return stream


def _redirect_handlers(old: object, new: io.TextIOWrapper) -> None:
    for handler in logging.root.handlers:
        if isinstance(handler, logging.StreamHandler) and handler.stream is old:
            handler.setStream(new)
