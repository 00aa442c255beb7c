"""Sends what a transaction prints back with that transaction, and all else to the agent's log."""
from __future__ import annotations

import atexit
import contextlib
import functools
import io
import logging
import os
import sys
from typing import Any

from . import attempt, queues

DESCRIPTORS = {"stdout": 1, "stderr": 2}
DEVICES = {"/dev/stdout": 1, "/dev/stderr": 2}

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
        owner = attempt.running() or queues.served()
        if owner:
            owner.log(unsent)
        while unsent and not owner:
            unsent = unsent[os.write(self._descriptor, unsent):]
        return size


def capture() -> None:
    for name in DESCRIPTORS:
        # A contract that has redirected a stream restores it from sys.__stdout__ or sys.__stderr__.
        original = f"__{name}__"
        # Python prints through these while it takes modules apart, ours included.
        atexit.register(setattr, sys, original, getattr(sys, original))
        setattr(sys, original, _install(name))
    _follow_reopened_streams()


def descriptor_of(stream: Any) -> int | None:
    """1 or 2 for a stream that writes to standard output or standard error."""
    try:
        descriptor = DEVICES.get(getattr(stream, "name", "")) or stream.fileno()
        return descriptor if descriptor in DESCRIPTORS.values() and stream.writable() else None
    except (AttributeError, OSError, TypeError, ValueError):
        return None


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
                # Other code may still hold the contract's stream.
                _divert(stream)
                _install(name)


def _follow_reopened_streams() -> None:
    """A stream that the contract opens on descriptor 1 or 2 would pass by sys.stdout and sys.stderr."""
    fdopen, create_handler = os.fdopen, logging.StreamHandler.__init__

    @functools.wraps(fdopen)
    def fdopen_diverted(*args: Any, **options: Any) -> Any:
        stream = fdopen(*args, **options)
        _divert(stream)
        return stream

    @functools.wraps(create_handler)
    def create_diverted_handler(handler: Any, stream: Any = None) -> None:
        create_handler(handler, stream)
        _divert(stream)

    setattr(os, "fdopen", fdopen_diverted)
    setattr(logging.StreamHandler, "__init__", create_diverted_handler)


def _divert(stream: Any) -> None:
    """Captures the later writes to a real file, if it is standard output or standard error."""
    is_text = isinstance(stream, io.TextIOWrapper)
    descriptor = descriptor_of(stream)
    if descriptor and isinstance(stream.buffer if is_text else stream, (io.BufferedWriter, io.FileIO)):
        stream.flush()
        name = "stdout" if descriptor == 1 else "stderr"
        stream.write = (_text_stream(name) if is_text else Capture(name)).write


def _install(name: str) -> io.TextIOWrapper:
    stream = _adopted[name] = _text_stream(name)
    setattr(sys, name, stream)
    return stream


def _text_stream(name: str) -> io.TextIOWrapper:
    below: Any = Capture(name)
    stream = io.TextIOWrapper(below, "utf-8", "backslashreplace", "\n", write_through=True)
    setattr(stream, "mode", "w")
    return stream
