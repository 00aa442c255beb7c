"""Lets the contract clean up as it would at the end of any program, even if one of its threads never ends."""
from __future__ import annotations

import atexit
import contextlib
import gc
import io
import os
import threading
import time

# The agent kills the process a second after this.
THREADS_WAIT_SECONDS = 1

_handlers_started = threading.Event()


def prepare() -> None:
    """Call it before the contract is loaded: exit handlers run in reverse order, and this one has to be the last."""
    atexit.register(_flush_files)


def begin() -> None:
    """Call it just before the main thread returns. Python then waits for other threads, and runs exit handlers."""
    atexit.register(_handlers_started.set)
    with contextlib.suppress(RuntimeError):
        threading.Thread(target=_exit_despite_threads, daemon=True).start()


def _exit_despite_threads() -> None:
    time.sleep(THREADS_WAIT_SECONDS)
    if not _handlers_started.is_set():
        atexit._run_exitfuncs()
        os._exit(0)


def _flush_files() -> None:
    """Python does not promise to close a file that a module or a daemon thread still holds."""
    for thing in gc.get_objects():
        if issubclass(type(thing), (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom)):
            with contextlib.suppress(Exception):
                thing.flush()
