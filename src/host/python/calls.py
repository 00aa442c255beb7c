"""An attempt's calls to the agent. Each is sent at once, and its reply is waited for or awaited."""
from __future__ import annotations

import asyncio
import contextlib
import itertools
import threading
from concurrent.futures import Future
from typing import Any, Callable, Coroutine, Dict, Generator, Iterator

from . import channel, errors

Fields = Dict[str, Any]

OWNER = "_prime_agent_attempt"
POLL_SECONDS = 0.005
# Enough turns of the event loop for a reply to get through a few nested tasks, and lead to the next call.
TURNS_BETWEEN_CALLS = 16


class StateError(RuntimeError):
    """The agent has refused a call for state."""


class StepError(RuntimeError):
    """The agent has refused a step."""


StateError.__module__ = StepError.__module__ = "builtins"


class Calls:
    def __init__(self, attempt_id: int) -> None:
        self._attempt_id = attempt_id
        self._numbers = itertools.count(1)
        self._lock = threading.Lock()
        self._pending: dict[int, Future[Fields]] = {}
        # The calls that were made on an event loop, and that have been neither awaited nor granted.
        self._unheeded: dict[int, Future[Fields]] = {}
        self._is_over = False
        # The number of the latest call, and how many coroutines wait for a reply.
        self.latest = 0
        self.awaiting = 0
        # One item for each step that has begun, and is neither stored nor failed.
        self.open_steps: set[object] = set()
        # The steps on an event loop that have been neither awaited nor stored.
        self.unheeded_steps: set[asyncio.Future[Any]] = set()
        self.takes_steps = True

    def send(self, kind: str, fields: Fields, may_go_unheeded: bool = False) -> tuple[int, Future[Fields]]:
        reply: Future[Fields] = Future()
        reply.set_running_or_notify_cancel()
        refusal = StepError if kind == "step" else StateError
        if channel.forked:
            raise refusal("a forked process cannot use state or steps")
        with self._lock:
            if self._is_over:
                raise refusal("the transaction is over, and can no longer use state or steps")
            number = self.latest = next(self._numbers)
            self._pending[number] = reply
            if may_go_unheeded:
                self._unheeded[number] = reply
            channel.send(type=kind, id=self._attempt_id, call=number, **fields)
        return number, reply

    def use_state(self, fields: Fields, read: Callable[[Fields], Any]) -> Any:
        """Gives what `read` makes of the reply or, on an event loop, a coroutine that does."""
        on_loop = is_on_loop()
        number, reply = self.send("state", fields, may_go_unheeded=on_loop)

        async def heed() -> Any:
            self._unheeded.pop(number, None)
            with self.owning_errors():
                return read(granted(await self.wait_for(reply), StateError))

        return Awaitable(heed) if on_loop else read(granted(reply.result(), StateError))

    async def wait_for(self, reply: Future[Fields]) -> Fields:
        self.awaiting += 1
        try:
            return await asyncio.wrap_future(reply)
        finally:
            self.awaiting -= 1

    @contextlib.contextmanager
    def owning_errors(self) -> Iterator[None]:
        """Marks an error as this attempt's, so that it fails the attempt if nothing handles it. See `owner_of`."""
        try:
            yield
        except Exception as error:
            vars(error)[OWNER] = self._attempt_id
            raise

    async def complete(self) -> None:
        """Lets the tasks that the contract did not await go on, for as long as they make calls."""
        seen = -1
        while seen != self.latest or self.awaiting or self.open_steps:
            seen = self.latest
            while self.awaiting or self.open_steps:
                await asyncio.sleep(POLL_SECONDS)
            for _ in range(TURNS_BETWEEN_CALLS):
                await asyncio.sleep(0)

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
            reply.set_result({"error": "the transaction is over, and can no longer use state or steps"})
        return None

    def unheeded_error(self) -> str | None:
        """The error of a call or a step of which the contract never asked how it went."""
        for step in list(self.unheeded_steps):
            error = step.exception() if step.done() and not step.cancelled() else None
            if error:
                return errors.text_of(error)
        refusals = (reply.result().get("error") for reply in list(self._unheeded.values()) if reply.done())
        return next((f"StateError: {refusal}" for refusal in refusals if refusal), None)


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
        raise TypeError("in an async def, a call for state or a step must be awaited")

    def _coroutine(self) -> Coroutine[Any, Any, Any]:
        self._begun = self._begun or self._begin()
        return self._begun


def is_on_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


def owner_of(error: BaseException) -> int:
    """The id of the attempt out of whose call the error came, or 0."""
    return int(getattr(error, OWNER, 0))


def granted(reply: Fields, refusal: type[Exception]) -> Fields:
    if "error" in reply:
        raise refusal(reply["error"])
    return reply
