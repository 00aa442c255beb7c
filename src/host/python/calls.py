"""An attempt's calls to the agent. Each is sent at once, and its reply is waited for or awaited."""
from __future__ import annotations

import asyncio
import itertools
import threading
from concurrent.futures import Future
from typing import Any, Callable, Coroutine, Dict, Generator

from . import channel

Fields = Dict[str, Any]


class StateError(RuntimeError):
    """The agent has refused a call."""


StateError.__module__ = "builtins"


class Calls:
    def __init__(self, attempt_id: int) -> None:
        self._attempt_id = attempt_id
        self._numbers = itertools.count(1)
        self._lock = threading.Lock()
        self._pending: dict[int, Future[Fields]] = {}
        # The calls that were made on an event loop, and that have been neither awaited nor granted.
        self._unheeded: dict[int, Future[Fields]] = {}
        self._is_over = False

    def make(self, kind: str, fields: Fields, read: Callable[[Fields], Any]) -> Any:
        """Gives what `read` makes of the reply or, on an event loop, a coroutine that does."""
        reply: Future[Fields] = Future()
        reply.set_running_or_notify_cancel()
        on_loop = is_on_loop()
        if channel.forked:
            raise StateError("a forked process cannot use state")
        with self._lock:
            if self._is_over:
                raise StateError("the transaction is over, and can no longer use state")
            number = next(self._numbers)
            self._pending[number] = reply
            if on_loop:
                self._unheeded[number] = reply
            channel.send(type=kind, id=self._attempt_id, call=number, **fields)

        async def heed() -> Any:
            self._unheeded.pop(number, None)
            return read(_granted(await asyncio.wrap_future(reply)))

        return Awaitable(heed) if on_loop else read(_granted(reply.result()))

    def on_reply(self, message: Fields) -> None:
        with self._lock:
            reply = self._pending.pop(message["call"], None)
            if "error" not in message:
                self._unheeded.pop(message["call"], None)
        if reply:
            reply.set_result(message)

    def close(self, succeeded: bool) -> Future[Fields] | None:
        """Takes no more calls. But after a success, it gives instead a call that has to be waited for first."""
        with self._lock:
            pending = next(reversed(self._pending.values()), None)
            if succeeded and pending:
                return pending
            self._is_over = True
            dropped, self._pending = self._pending, {}
        for reply in dropped.values():
            reply.set_result({"error": "the transaction is over, and can no longer use state"})
        return None

    def unheeded_error(self) -> str | None:
        """The error of a call that was refused, and of which the contract never asked how it went."""
        return next((reply.result().get("error") for reply in list(self._unheeded.values()) if reply.done()), None)


class Awaitable(Coroutine[Any, Any, Any]):
    """A coroutine, as asyncio.create_task wants one, that may be dropped without a warning: its call has been made."""

    def __init__(self, begin: Callable[[], Coroutine[Any, Any, Any]]) -> None:
        self._begin = begin
        self._begun: Coroutine[Any, Any, Any] | None = None

    def __await__(self) -> Generator[Any, None, Any]:
        return self._begin().__await__()

    def send(self, value: Any) -> Any:
        return self._coroutine().send(value)

    def throw(self, *error: Any) -> Any:
        return self._coroutine().throw(*error)

    def close(self) -> None:
        if self._begun:
            self._begun.close()

    def __bool__(self) -> bool:
        raise TypeError("in an async def, a call for state must be awaited")

    def _coroutine(self) -> Coroutine[Any, Any, Any]:
        self._begun = self._begun or self._begin()
        return self._begun


def is_on_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


def _granted(reply: Fields) -> Fields:
    if "error" in reply:
        raise StateError(reply["error"])
    return reply
