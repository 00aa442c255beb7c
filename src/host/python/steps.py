"""context.step: an action whose value is stored, so that a later attempt does not call it again."""
from __future__ import annotations

import asyncio
import contextlib
import inspect
import json
from typing import Any, Callable, Iterator

from . import attempt, errors, values
from .calls import Awaitable, Calls, Fields, StepError, granted, is_on_loop

Action = Callable[[str], Any]

LONGEST_REASON = 1000


class _Running:
    def __init__(self, calls: Calls, name: str) -> None:
        self.calls: Calls | None = calls
        self.name = name


def refuse_inside_action(calls: Calls, what: str) -> None:
    """A task that an action has started keeps its context, so only an action that is still running counts."""
    running: _Running | None = attempt.current_action.get()
    if running and running.calls is calls:
        name = json.dumps(running.name)
        reason = "because a later attempt would skip it"
        raise StepError(f"{what} cannot be used inside the action of the step {name}, {reason}")


class Steps:
    def __init__(self, calls: Calls) -> None:
        self._calls = calls

    def run(self, name: str, action: Action) -> Any:
        """Gives the stored value or, on an event loop, a coroutine that does."""
        with self._calls.owning_errors():
            refuse_inside_action(self._calls, "step")
            if not isinstance(name, str) or not callable(action):
                raise TypeError("step takes a name and a function, which is given the idempotency key")
            if not self._calls.takes_steps:
                raise StepError("the transaction is over, and can no longer use steps")
            return self._start_on_loop(name, action) if is_on_loop() else self._run_here(name, action)

    def _run_here(self, name: str, action: Action) -> Any:
        with self._open():
            reply = granted(self._send("begin", name).result(), StepError)
            if "idempotency_key" in reply:
                with self._acting(name):
                    value = action(reply["idempotency_key"])
                    if inspect.iscoroutine(value):
                        value.close()
                        raise TypeError("a step in a plain def needs a plain action, and this one is async")
                reply = granted(self._end(name, value).result(), StepError)
            return _value_in(reply)

    def _start_on_loop(self, name: str, action: Action) -> Awaitable:
        """The step is a task of its own. It runs even if it is not awaited, and a TaskGroup cannot cut it off."""
        calls, owner = self._calls, attempt.running()
        task = asyncio.ensure_future(self._run_on_loop(name, action))
        calls.open_steps.add(task)
        calls.unheeded_steps.add(task)

        def close(_task: object) -> None:
            if task.cancelled() or not task.exception():
                calls.unheeded_steps.discard(task)
            calls.open_steps.discard(task)

        async def heed() -> Any:
            calls.unheeded_steps.discard(task)
            try:
                return await asyncio.shield(task)
            except asyncio.CancelledError:
                if owner and owner.given_up:
                    task.cancel()
                raise

        task.add_done_callback(close)
        return Awaitable(heed)

    async def _run_on_loop(self, name: str, action: Action) -> Any:
        with self._calls.owning_errors():
            begun = self._send("begin", name)
            try:
                reply = granted(await self._calls.wait_for(begun), StepError)
            except asyncio.CancelledError:
                begun.add_done_callback(lambda done: self._fail(name) if "idempotency_key" in done.result() else None)
                raise
            if "idempotency_key" in reply:
                with self._acting(name):
                    value = action(reply["idempotency_key"])
                    value = await value if inspect.isawaitable(value) else value
                reply = granted(await self._calls.wait_for(self._end(name, value)), StepError)
            return _value_in(reply)

    @contextlib.contextmanager
    def _open(self) -> Iterator[None]:
        step = object()
        self._calls.open_steps.add(step)
        try:
            yield
        finally:
            self._calls.open_steps.discard(step)

    @contextlib.contextmanager
    def _acting(self, name: str) -> Iterator[None]:
        running = _Running(self._calls, name)
        token = attempt.current_action.set(running)
        try:
            yield
        except BaseException as error:
            self._fail(name, errors.text_of(error))
            raise
        finally:
            running.calls = None
            attempt.current_action.reset(token)

    def _fail(self, name: str, reason: str = "") -> None:
        with contextlib.suppress(StepError):
            self._send("fail", name, error=reason[:LONGEST_REASON])

    def _end(self, name: str, value: object) -> Any:
        try:
            fields = values.encode(value)
        except (TypeError, ValueError) as error:
            return self._send("lose", name, error=str(error))
        return self._send("store", name, **fields)

    def _send(self, op: str, name: str, **fields: object) -> Any:
        return self._calls.send("step", {"op": op, "name": name, **fields})[1]


def _value_in(reply: Fields) -> Any:
    return values.decode(reply) if "value_json" in reply else None
