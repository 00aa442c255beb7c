"""Credits a background thread's output to the transaction that put its present piece of work on a queue."""
from __future__ import annotations

import collections
import queue
import threading
import weakref
from typing import Any

from . import attempt, channel

# An attribute of each queue. For the id of each waiting item, it holds the attempts that put it, oldest first.
SENDERS = "_prime_agent_senders"

# For each thread: `sender` put the last item that it took, and `source` is the id of that queue.
_taken = threading.local()


def follow() -> None:
    """A LifoQueue is left alone, since it nearly always holds connections. A SimpleQueue cannot be changed."""
    _follow(queue.Queue)
    _follow(queue.PriorityQueue)


def served() -> attempt.Attempt | None:
    """The attempt that this thread works for, unless it is over."""
    reference = getattr(_taken, "sender", None)
    sender: attempt.Attempt | None = reference and reference()
    return None if sender is None or sender.answered or channel.forked else sender


def _follow(kind: Any) -> None:
    # A queue calls both while it holds its lock.
    put, get = kind._put, kind._get

    def put_noting_sender(self: Any, item: object) -> None:
        if not self._qsize():
            # This also forgets the items that were removed without a `get`.
            vars(self).pop(SENDERS, None)
        put(self, item)
        sender = attempt.running() or served()
        senders = vars(self).setdefault(SENDERS, {})
        senders.setdefault(id(item), collections.deque()).append(sender and weakref.ref(sender))

    def get_noting_sender(self: Any) -> object:
        item = get(self)
        senders = vars(self).get(SENDERS, {})
        waiting = senders.get(id(item))
        sender = waiting.popleft() if waiting else None
        if not waiting:
            senders.pop(id(item), None)
        # In the middle of its work, what a thread takes from another queue is a resource, and not new work.
        if not served() or _taken.source == id(self):
            _taken.sender, _taken.source = sender, id(self)
        return item

    kind._put, kind._get = put_noting_sender, get_noting_sender
