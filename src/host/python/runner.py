"""Starts the attempts that the agent sends, in order and within its limit, and answers each once it has stopped."""
from __future__ import annotations

import asyncio
import collections
import contextlib
import functools
import inspect
import os
import threading
import time
from typing import Any, Callable

from . import channel, errors, inbox, output, short_lines
from .attempt import Attempt, current
from .calls import owner_of
from .context import caller_of
from .loop import SharedLoop
from .result import Outcome, outcome_of
from .threads import Threads

MOST_REPORTED_FAULTS = 100
LEFTOVER_POLL_SECONDS = 0.02
LONGEST_FAULT = 64 * 1024


class Runner:
    """A plain `process` runs on threads. An async one, and any awaitable that a plain one gives, run on the loop."""

    def __init__(self, process: Callable[..., Any], hello: dict[str, Any]) -> None:
        self._call_contract = caller_of(process)
        self._is_async = inspect.iscoroutinefunction(process)
        self._concurrency: int = hello["concurrency"]
        self._max_response_bytes: int = hello["max_response_bytes"]
        # It guards the queue and `_running`. A start is sent under it, so that none can follow a recall's reply.
        self._changed = threading.Condition()
        self._queue: collections.deque[Attempt] = collections.deque()
        self._running: dict[int, Attempt] = {}
        self._tasks: set[asyncio.Future[Any]] = set()
        self._threads = Threads(self._changed, self._room, self._take, self._run_plain)
        self._faults = 0
        self._closed = False
        self._is_starting = False
        # The first in the queue is to start even beyond the limit.
        self._is_hurried = False
        self._loop = SharedLoop(self.on_fault)
        if not self._is_async:
            self._threads.grow_to(1)

    def add(self, attempt: Attempt) -> None:
        """It takes no lock, since each would cost the reading thread its turn at the interpreter."""
        self._queue.append(attempt)

    def hurry(self, attempt_id: int) -> None:
        with self._changed:
            attempt = next((queued for queued in self._queue if queued.id == attempt_id), None)
            if attempt:
                self._queue.remove(attempt)
                self._queue.appendleft(attempt)
                self._is_hurried = True

    def start_what_fits(self) -> None:
        """Call it whenever all the agent's messages so far have been read."""
        if not self._can_start():
            return
        with self._changed:
            self._wake()
            wanted = len(self._running) + self._room()
        if not self._is_async:
            # If the system has no thread to spare, those that there are take the work.
            with contextlib.suppress(RuntimeError):
                self._threads.grow_to(wanted)

    def on_reply(self, message: dict[str, Any]) -> None:
        attempt = self._running.get(message["id"])
        if attempt and attempt.calls:
            attempt.calls.on_reply(message)

    def recall(self) -> None:
        with self._changed:
            self._queue.clear()
            self._is_hurried = False
        # The reply is a sign of life, which a process must not give while its coroutines cannot run.
        if self._is_async or self._tasks:
            self._loop.call(lambda: channel.send(type="recalled"))
        else:
            channel.send(type="recalled")

    def abort(self, attempt_id: int) -> None:
        attempt = self._running.get(attempt_id)
        if attempt:
            attempt.given_up = True
            if attempt.cancel:
                attempt.cancel()

    def close(self) -> None:
        self._closed = True
        self._threads.close()
        self._loop.close()

    def on_fault(self, error: BaseException) -> None:
        """An error that nothing caught. Nothing more is started here, and what is running may finish."""
        owner = self._running.get(owner_of(error))
        if owner and not owner.answered:
            # It came out of that attempt's call for state or a step, so nothing else is in doubt.
            owner.failure = owner.failure or errors.text_of(error)
            owner.log(errors.trace_of(error).encode(errors="replace"))
            return
        self._faults += 1
        if self._faults > MOST_REPORTED_FAULTS:
            return
        cause, trace = errors.cause_of(error), errors.trace_of(error)
        channel.send(type="retire", error=cause[:LONGEST_FAULT], logs=trace[:LONGEST_FAULT])

    def _can_start(self) -> bool:
        return bool(self._queue) and (len(self._running) < self._concurrency or self._is_hurried)

    def _room(self) -> int:
        """How many of the queued attempts may start now."""
        return min(len(self._queue), max(self._concurrency - len(self._running), int(self._is_hurried)))

    def _wake(self) -> None:
        if not self._can_start():
            return
        if self._is_async:
            self._loop.call(self._start_on_loop)
        else:
            self._threads.wake()

    def _take(self, answer: bytes = b"") -> Attempt | None:
        """If it starts one, it sends that answer in the same write."""
        if not self._can_start() or self._faults or self._closed or inbox.is_behind():
            return None
        self._is_hurried = False
        attempt = self._queue.popleft()
        self._running[attempt.id] = attempt
        channel.write(answer + short_lines.start(attempt.id))
        return attempt

    def _run_plain(self, attempt: Attempt) -> Attempt | None:
        """Gives the attempt that this thread has started next, if any."""
        token = current.set(attempt)
        try:
            began = time.monotonic()
            result = self._call_contract(attempt)
            seconds = time.monotonic() - began
            if type(result) is not dict and inspect.isawaitable(result):
                self._loop.call(lambda: self._start_task(attempt, lambda: result))
                return None
            self._threads.on_call(seconds)
            return self._finish(attempt, outcome_of(result), goes_on=True)
        except BaseException as error:
            if channel.forked and isinstance(error, SystemExit):
                os._exit(error.code if isinstance(error.code, int) else int(error.code is not None))
            return self._finish(attempt, _failure_of(error))
        finally:
            current.reset(token)

    def _start_on_loop(self) -> None:
        # The last one has to take its first step before the next counts as started: that step may block for long.
        if self._is_starting:
            return
        with self._changed:
            attempt = self._take()
        if attempt:
            self._is_starting = True
            self._start_task(attempt, functools.partial(self._call_contract, attempt))
            asyncio.get_running_loop().call_soon(self._start_next_on_loop)

    def _start_next_on_loop(self) -> None:
        self._is_starting = False
        self._start_on_loop()

    def _start_task(self, attempt: Attempt, begin: Callable[[], Any]) -> None:
        async def run() -> None:
            current.set(attempt)
            try:
                outcome = outcome_of(await begin())
                if attempt.calls and attempt.tasks and not outcome.error:
                    await attempt.calls.complete()
            except BaseException as error:
                outcome = _failure_of(error)
            self._finish(attempt, outcome)

        task = asyncio.ensure_future(run())
        # The loop holds its tasks only weakly.
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        attempt.cancel = lambda: self._loop.call(task.cancel)

    def _finish(self, attempt: Attempt, outcome: Outcome, goes_on: bool = False) -> Attempt | None:
        """A thread that `goes_on` is given the next attempt, which spares a write and the waking of another thread."""
        if channel.forked:
            os._exit(int(bool(outcome.error)))  # The contract forked, and let the child return.
        # Cancelling a coroutine does not stop the thread, the task or the process that it was waiting for.
        if attempt.given_up and attempt.has_work_left():
            self._loop.call_later(LEFTOVER_POLL_SECONDS, lambda: self._finish(attempt, outcome))
            return None
        if attempt.calls:
            # An action that is still running has its effect all the same, so its value is waited for.
            attempt.calls.takes_steps = False
            if attempt.calls.open_steps:
                self._loop.call_later(LEFTOVER_POLL_SECONDS, lambda: self._finish(attempt, outcome))
                return None
            # A write that was not awaited counts, so the transaction has not succeeded before that has.
            pending = attempt.calls.close(succeeded=not outcome.error)
            if pending:
                pending.add_done_callback(lambda _reply: self._finish(attempt, outcome))
                return None
            refusal = None if outcome.error else attempt.calls.unheeded_error()
            outcome = Outcome(refusal, threw=True) if refusal else outcome
        output.adopt_streams()
        if outcome.logs:
            attempt.log(outcome.logs.encode(errors="replace"))
        attempt.answered = True
        answer = self._answer_line(attempt, Outcome(attempt.failure, threw=True) if attempt.failure else outcome)
        with self._changed:
            del self._running[attempt.id]
            following = self._threads.take_next(answer) if goes_on else None
            if not following:
                channel.write(answer)
            self._wake()
        return following

    def _answer_line(self, attempt: Attempt, outcome: Outcome) -> bytes:
        is_plain = not outcome.error and not outcome.threw and len(outcome.result_json) <= self._max_response_bytes
        short = is_plain and short_lines.success(attempt.id, outcome.result_json, outcome.output_to_chain)
        if short:
            return short
        return channel.line_of(type="answer", id=attempt.id, threw=outcome.threw, **self._within_limit(outcome))

    def _within_limit(self, outcome: Outcome) -> dict[str, object]:
        limit = self._max_response_bytes
        error = outcome.error[:limit + 1]
        if len(outcome.result_json) <= limit:
            return {"result_json": outcome.result_json, "output_to_chain": outcome.output_to_chain, "error": error}
        size = len(outcome.result_json.encode(errors="replace"))
        return {"error": error or f"the result is {size} bytes; the whole answer must fit max_response_bytes ({limit})"}


def _failure_of(error: BaseException) -> Outcome:
    if isinstance(error, asyncio.CancelledError):
        return Outcome("the contract was cancelled", threw=True)
    logs = "" if isinstance(error, SystemExit) else errors.trace_of(error)
    return Outcome(errors.text_of(error), logs=logs, threw=True)
