"""Lets the contract clean up as it would at the end of any program, even if one of its threads never ends.

Python finalises a module's globals, and so completes a gzip file or calls a `__del__`, only if nothing else refers to
them by then. So no hook and no thread of the host may outlast the exit handlers.
"""
from __future__ import annotations

import atexit
import contextlib
import gc
import io
import os
import sys
import threading
from typing import Any, Iterator

# The agent kills the process a second after this.
THREADS_WAIT_SECONDS = 1

# These write their last bytes when they are closed.
ARCHIVES = {"tarfile": "TarFile", "zipfile": "ZipFile", "gzip": "GzipFile", "bz2": "BZ2File", "lzma": "LZMAFile"}

_handlers_started = threading.Event()


def prepare() -> None:
    """Call it before the contract is loaded: exit handlers run in reverse order, and this one has to be the last."""
    atexit.register(_flush_files)


def begin() -> None:
    """Call it just before the main thread returns. Python then waits for other threads, and runs exit handlers."""
    watcher = threading.Thread(target=_exit_despite_threads, daemon=True)

    def end_watcher() -> None:
        _handlers_started.set()
        if watcher.is_alive() and watcher is not threading.current_thread():
            watcher.join()

    atexit.register(end_watcher)
    with contextlib.suppress(RuntimeError):
        watcher.start()


def _exit_despite_threads() -> None:
    if not _handlers_started.wait(THREADS_WAIT_SECONDS):
        atexit._run_exitfuncs()
        _close_archives()
        _flush_files()
        os._exit(0)


def _flush_files() -> None:
    """Python does not promise to close a file that a module or a daemon thread still holds."""
    for file in _instances_of((io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom)):
        with contextlib.suppress(Exception):
            file.flush()


def _close_archives() -> None:
    """For an exit that finalises nothing. An archive comes before the compressed file that it may be written to."""
    for module, name in ARCHIVES.items():
        kind = getattr(sys.modules.get(module), name, None)
        for archive in _instances_of((kind,)) if isinstance(kind, type) else ():
            with contextlib.suppress(Exception):
                archive.close()


def _instances_of(kinds: tuple[type, ...]) -> Iterator[Any]:
    return (thing for thing in gc.get_objects() if issubclass(type(thing), kinds))
