"""One run of a transaction, and the way that it follows its work onto other threads."""
from __future__ import annotations

import asyncio
import codecs
import contextvars
import functools
import subprocess
import sys
import threading
import weakref
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Callable

from . import channel
from .calls import Calls

current: contextvars.ContextVar[Attempt | None] = contextvars.ContextVar("attempt", default=None)
# The step whose action this code is a part of. See steps.py.
current_action: contextvars.ContextVar[Any] = contextvars.ContextVar("action", default=None)


class Attempt:
    def __init__(self, message: dict[str, Any], max_log_bytes: int) -> None:
        self.id: int = message["id"]
        self.transaction_id: str = message["transaction_id"]
        self.number: int = message["attempt"]
        self.traceparent: str | None = message.get("traceparent")
        # Set if the contract takes a context.
        self.calls: Calls | None = None
        self.arguments = (message["transaction_json"], dict(message["env_vars"]), dict(message["secrets"]))
        self.answered = False
        # It timed out or called sys.exit, so its answer waits for all the work that it has started.
        self.given_up = False
        # The error that it gets, whatever it returns.
        self.failure: str | None = None
        # Cancels its coroutine, if it has one. It may be called from any thread.
        self.cancel: Callable[[], object] | None = None
        self.handed_over: set[Future[Any]] = set()
        self.tasks: set[asyncio.Task[Any]] = set()
        self.children: weakref.WeakSet[subprocess.Popen[Any]] | None = None
        # One character more than the limit is sent, so that the agent makes the cut.
        self._log_room = max_log_bytes + 1
        self._decoder: codecs.IncrementalDecoder | None = None

    def has_work_left(self) -> bool:
        return (
            any(not future.done() for future in self.handed_over.copy())
            or any(not task.done() for task in self.tasks.copy())
            or any(child.returncode is None for child in list(self.children or ()))
        )

    def log(self, data: bytes) -> None:
        if self._log_room <= 0:
            return
        # A character may come in two writes.
        self._decoder = self._decoder or codecs.getincrementaldecoder("utf-8")("replace")
        text = self._decoder.decode(data)[:self._log_room]
        self._log_room -= len(text)
        channel.send(type="log", id=self.id, text=text)


def running() -> Attempt | None:
    """The attempt that this code is a part of, unless it is over."""
    attempt = current.get()
    return None if attempt is None or attempt.answered or channel.forked else attempt


def follow_processes() -> None:
    """Notes each attempt's subprocesses, those of asyncio too."""
    create = subprocess.Popen.__init__

    @functools.wraps(create)
    def create_within_attempt(child: subprocess.Popen[Any], *args: Any, **options: Any) -> None:
        create(child, *args, **options)
        attempt = running()
        if attempt:
            attempt.children = attempt.children or weakref.WeakSet()
            attempt.children.add(child)

    setattr(subprocess.Popen, "__init__", create_within_attempt)


def follow_threads() -> None:
    """A new thread starts with no context, and a pool's thread keeps that of its last job. These pass it on."""
    start, submit = threading.Thread.start, ThreadPoolExecutor.submit

    @functools.wraps(start)
    def start_within_attempt(thread: threading.Thread) -> None:
        attempt, action, run = running(), current_action.get(), thread.run

        def run_within_attempt() -> None:
            current.set(attempt)
            current_action.set(action)
            run()

        if attempt:
            setattr(thread, "run", run_within_attempt)
        start(thread)

    @functools.wraps(submit)
    def submit_within_attempt(pool: ThreadPoolExecutor, function: Any, /, *args: Any, **options: Any) -> Future[Any]:
        future = submit(pool, _within_attempt(function), *args, **options)
        attempt = running()
        if attempt:
            attempt.handed_over.add(future)
            future.add_done_callback(attempt.handed_over.discard)
        return future

    setattr(threading.Thread, "start", start_within_attempt)
    setattr(ThreadPoolExecutor, "submit", submit_within_attempt)


def follow_multiprocessing_threads() -> None:
    """The same for multiprocessing's ThreadPool, if the contract has imported it."""
    pool_class = getattr(sys.modules.get("multiprocessing.pool"), "ThreadPool", None)

    def passing_on(method: Callable[..., Any]) -> Callable[..., Any]:
        return lambda pool, func, *args, **options: method(pool, _within_attempt(func), *args, **options)

    if pool_class:
        for name in ("apply_async", "map", "map_async", "starmap", "starmap_async", "imap", "imap_unordered"):
            setattr(pool_class, name, passing_on(getattr(pool_class, name)))


def _within_attempt(function: Callable[..., Any]) -> Callable[..., Any]:
    attempt, action = running(), current_action.get()

    def call(*args: Any, **options: Any) -> Any:
        token, action_token = current.set(attempt), current_action.set(action)
        try:
            return function(*args, **options)
        finally:
            current.reset(token)
            current_action.reset(action_token)

    return call
