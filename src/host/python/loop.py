"""The event loop that a contract's coroutines share."""
from __future__ import annotations

import asyncio
import threading
import traceback
from typing import Any, Callable

from . import attempt, channel, errors


class SharedLoop:
    """Runs on a thread of its own, and goes on whatever a contract raises in it or does to it."""

    def __init__(self, on_fault: Callable[[BaseException], None]) -> None:
        self._loop = asyncio.new_event_loop()
        self._loop.set_exception_handler(self._on_exception)
        self._on_fault = on_fault
        self._closing = False
        threading.Thread(target=self._run, name="contract-loop").start()

    def call(self, callback: Callable[[], object]) -> None:
        """Calls back on the loop's thread, from any thread."""
        self._loop.call_soon_threadsafe(callback)

    def close(self) -> None:
        self._closing = True
        self.call(self._loop.stop)

    def _run(self) -> None:
        asyncio.set_event_loop(self._loop)
        while not self._closing and not channel.forked:
            try:
                self._loop.run_forever()
            except BaseException as error:
                # asyncio lets SystemExit and KeyboardInterrupt out of any task or callback.
                self._on_escape(error)

    def _on_escape(self, error: BaseException) -> None:
        owner = _owner_of(error)
        if owner and not owner.answered and isinstance(error, SystemExit):
            owner.failure = errors.text_of(error)
            owner.given_up = True
            if owner.cancel:
                owner.cancel()
            channel.send(type="retire", error=errors.cause_of(error), id=owner.id)
        else:
            self._on_fault(error)

    def _on_exception(self, loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        error = context.get("exception")
        if isinstance(error, SystemExit):
            return  # It has been through _on_escape.
        if error and ("handle" in context or isinstance(context.get("future"), asyncio.Task)):
            self._on_fault(error)
        else:
            loop.default_exception_handler(context)


def _owner_of(error: BaseException) -> attempt.Attempt | None:
    """The attempt whose task or callback raised the error. A shared connection calls back in its opener's context."""
    owner = None
    for frame, _line in traceback.walk_tb(error.__traceback__):
        receiver = frame.f_locals.get("self")
        if isinstance(receiver, asyncio.BaseTransport):
            return None
        if isinstance(receiver, asyncio.Handle):
            owner = getattr(receiver, "_context", {}).get(attempt.current)
    return owner
