"""The threads that call a plain `process`, and how many of them are awake."""
from __future__ import annotations

import threading
import time
from typing import Callable

from .attempt import Attempt

# Calls that are this short on average wait for nothing, and cost less than passing the interpreter between threads.
QUICK_SECONDS = 0.0001
CALLS_IN_AVERAGE = 32
# How long the others wait for a call that was expected to be quick. Python lets a busy thread run as long.
PATIENCE_SECONDS = 0.005


class Threads:
    """While calls are quick, one thread makes them all, and a second stands by in case one is not.

    `changed` must be held for `wake` and `take_next`. `take` gives an attempt that it has started, if one may start.
    `run` runs one, and gives the attempt that it has started next.
    """

    def __init__(
        self,
        changed: threading.Condition,
        room: Callable[[], int],
        take: Callable[[bytes], Attempt | None],
        run: Callable[[Attempt], Attempt | None],
    ) -> None:
        self._changed, self._room, self._take, self._run = changed, room, take, run
        self._count = 0
        self._average_seconds = PATIENCE_SECONDS
        self._newest: Attempt | None = None
        self._newest_started_at = 0.0
        self._has_standby = False
        self._closed = False

    def grow_to(self, count: int) -> None:
        while self._count < count:
            threading.Thread(target=self._work, name=f"contract-{self._count}").start()
            self._count += 1

    def on_call(self, seconds: float) -> None:
        self._average_seconds += (min(seconds, PATIENCE_SECONDS) - self._average_seconds) / CALLS_IN_AVERAGE

    def wake(self) -> None:
        if self._average_seconds > QUICK_SECONDS:
            self._changed.notify(self._room())
        elif not self._has_standby or not self._seconds_to_wait():
            self._changed.notify()

    def take_next(self, answer: bytes = b"") -> Attempt | None:
        """Starts an attempt for the calling thread, unless another thread is about to."""
        attempt = None if self._seconds_to_wait() else self._take(answer)
        if attempt:
            self._newest, self._newest_started_at = attempt, time.monotonic()
        return attempt

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _seconds_to_wait(self) -> float:
        """How long the thread that has the newest attempt may still take to come back for the next."""
        if self._average_seconds > QUICK_SECONDS or not self._newest or self._newest.answered:
            return 0
        return max(0, self._newest_started_at + PATIENCE_SECONDS - time.monotonic())

    def _work(self) -> None:
        while True:
            with self._changed:
                attempt = self._wait_for_attempt()
            if not attempt:
                return
            while attempt:
                attempt = self._run(attempt)

    def _wait_for_attempt(self) -> Attempt | None:
        while not self._closed:
            seconds = self._seconds_to_wait() if self._room() else 0
            if seconds and not self._has_standby:
                self._stand_by(seconds)
                continue
            attempt = None if seconds else self.take_next()
            if attempt:
                if self._room():
                    self.wake()
                return attempt
            self._changed.wait()
        return None

    def _stand_by(self, seconds: float) -> None:
        watched = self._newest
        self._has_standby = True
        self._changed.wait(seconds)
        self._has_standby = False
        if watched and not watched.answered and not self._seconds_to_wait():
            self.on_call(PATIENCE_SECONDS)
