"""context.step: an action whose value is stored, so that a later attempt does not call it again."""
from __future__ import annotations

import asyncio
import contextlib
import contextvars
import inspect
import json
from typing import Any, Callable, Iterator

from . import values
from .calls import Calls, Fields, StepError, granted, is_on_loop

Action = Callable[[str], Any]


class _Running:
    def __init__(self, calls: Calls, name: str) -> None:
        self.calls: Calls | None = calls
        self.name = name


_action: contextvars.ContextVar[_Running | None] = contextvars.ContextVar("step", default=None)


def refuse_inside_action(calls: Calls, what: str) -> None:
    """A task that an action has started keeps its context, so only an action that is still running counts."""
    running = _action.get()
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
            return self._run_on_loop(name, action) if is_on_loop() else self._run_here(name, action)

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

    async def _run_on_loop(self, name: str, action: Action) -> Any:
        with self._calls.owning_errors(), self._open():
            begun = self._send("begin", name)
            try:
                reply = granted(await self._calls.wait_for(begun), StepError)
            except asyncio.CancelledError:
                begun.add_done_callback(lambda done: "idempotency_key" in done.result() and self._fail(name))
                raise
            if "idempotency_key" in reply:
                with self._acting(name):
                    value = action(reply["idempotency_key"])
                    value = await value if inspect.isawaitable(value) else value
                reply = granted(await self._calls.wait_for(self._end(name, value)), StepError)
            return _value_in(reply)

    @contextlib.contextmanager
    def _open(self) -> Iterator[None]:
        if not self._calls.takes_steps:
            raise StepError("the transaction is over, and can no longer use steps")
        step = object()
        self._calls.open_steps.add(step)
        try:
            yield
        finally:
            self._calls.open_steps.discard(step)

    @contextlib.contextmanager
    def _acting(self, name: str) -> Iterator[None]:
        running = _Running(self._calls, name)
        token = _action.set(running)
        try:
            yield
        except BaseException:
            self._fail(name)
            raise
        finally:
            running.calls = None
            _action.reset(token)

    def _fail(self, name: str) -> None:
        with contextlib.suppress(StepError):
            self._send("fail", name)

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
