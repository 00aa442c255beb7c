"""The event loop that a contract's coroutines share."""
from __future__ import annotations

import asyncio
import contextvars
import functools
import threading
import traceback
import weakref
from typing import Any, Callable

from . import attempt, channel, errors

# A task's exception counts as uncaught if nothing has asked for it this long after both the task and its attempt ended.
UNCLAIMED_SECONDS = 0.25

# Set in a task once it has taken an item from a queue. It may then be working for any transaction.
_serves_others = contextvars.ContextVar("serves_others", default=False)


class SharedLoop:
    """Runs on a thread of its own, and goes on whatever a contract raises in it or does to it."""

    def __init__(self, on_fault: Callable[[BaseException], None]) -> None:
        self._loop = asyncio.new_event_loop()
        self._loop.set_exception_handler(self._on_exception)
        self._loop.set_task_factory(self._create_task)
        _mark_consumers()
        self._on_fault = on_fault
        self._closing = False
        threading.Thread(target=self._run, name="contract-loop").start()

    def call(self, callback: Callable[[], object]) -> None:
        """Calls back on the loop's thread, from any thread."""
        self._loop.call_soon_threadsafe(callback)

    def call_later(self, seconds: float, callback: Callable[[], object]) -> None:
        self.call(lambda: self._loop.call_later(seconds, callback))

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

    def _create_task(self, loop: asyncio.AbstractEventLoop, coroutine: Any, **options: Any) -> asyncio.Task[Any]:
        task = asyncio.Task(coroutine, loop=loop, **options)
        owner = attempt.running()
        if owner:
            owner.tasks.add(task)
        task.add_done_callback(functools.partial(self._on_task_done, owner))
        return task

    def _on_task_done(self, owner: attempt.Attempt | None, task: asyncio.Task[Any]) -> None:
        if owner:
            owner.tasks.discard(task)
        if _is_unclaimed(task):
            self._loop.call_later(UNCLAIMED_SECONDS, self._report_if_unclaimed, owner, weakref.ref(task))

    def _report_if_unclaimed(self, owner: attempt.Attempt | None, reference: weakref.ref[asyncio.Task[Any]]) -> None:
        """asyncio reports one only when the task is collected, and so never for a worker that is kept in a global."""
        task = reference()
        if not task or not _is_unclaimed(task):
            return
        if owner and not owner.answered:
            self._loop.call_later(UNCLAIMED_SECONDS, self._report_if_unclaimed, owner, reference)
            return
        error = task.exception()
        # A SystemExit has been through _on_escape.
        if error and not isinstance(error, SystemExit):
            self._on_fault(error)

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


def _is_unclaimed(task: asyncio.Task[Any]) -> bool:
    """Whether it has an exception that nothing has asked for. Asking would change that."""
    return bool(getattr(task, "_log_traceback", False))


def _mark_consumers() -> None:
    take = asyncio.Queue.get_nowait

    @functools.wraps(take)
    def take_and_mark(queue: asyncio.Queue[Any]) -> Any:
        _serves_others.set(True)
        return take(queue)

    setattr(asyncio.Queue, "get_nowait", take_and_mark)


def _owner_of(error: BaseException) -> attempt.Attempt | None:
    """The attempt whose task or callback raised the error. A shared connection calls back in its opener's context."""
    owner = None
    for frame, _line in traceback.walk_tb(error.__traceback__):
        receiver = frame.f_locals.get("self")
        if isinstance(receiver, asyncio.BaseTransport):
            return None
        if isinstance(receiver, asyncio.Handle):
            context = getattr(receiver, "_context", {})
            owner = None if context.get(_serves_others) else context.get(attempt.current)
    return owner
