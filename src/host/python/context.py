"""What a contract is given as `context`, if it asks for it."""
from __future__ import annotations

import inspect
from typing import Any, Callable

from . import values
from .attempt import Attempt
from .calls import Calls
from .steps import Steps, refuse_inside_action

MOST_KEY_BYTES = 1024
MOST_LISTED = 1000


class State:
    """The methods are plain in a def, and are awaited in an async def."""

    def __init__(self, calls: Calls) -> None:
        self._calls = calls

    def get(self, key: str, default: object = None) -> Any:
        def read(reply: Any) -> object:
            return values.decode(reply) if "value_json" in reply else default

        with self._calls.owning_errors():
            return self._call(read, "get", key=_key(key))

    def set(self, key: str, value: object) -> Any:
        with self._calls.owning_errors():
            return self._call(_nothing, "set", key=_key(key), **values.encode(value))

    def delete(self, key: str) -> Any:
        with self._calls.owning_errors():
            return self._call(_nothing, "delete", key=_key(key))

    def list(self, prefix: str = "", after: str | None = None, limit: int = 100) -> Any:
        if type(limit) is not int or not 1 <= limit <= MOST_LISTED:
            raise ValueError(f"the limit of a list must be a whole number from 1 to {MOST_LISTED}, got {limit!r}")
        after = None if after is None else _text(after, "key in `after`")
        return self._call(_entries, "list", prefix=_text(prefix, "prefix"), after=after, limit=limit)

    def _call(self, read: Callable[[Any], object], op: str, **fields: object) -> Any:
        refuse_inside_action(self._calls, "state")
        return self._calls.use_state({"op": op, **fields}, read)


class Context:
    def __init__(self, attempt: Attempt) -> None:
        self.transaction_id = attempt.transaction_id
        self.attempt = attempt.number
        self.traceparent = attempt.traceparent
        attempt.calls = Calls(attempt.id)
        self.state = State(attempt.calls)
        self.step = Steps(attempt.calls).run


def caller_of(process: Callable[..., Any]) -> Callable[[Attempt], Any]:
    """A template's fourth parameter may be anything, so only one named `context` gets the context."""
    try:
        parameters = [*inspect.signature(process).parameters.values()]
    except (TypeError, ValueError):
        parameters = []
    for index, parameter in enumerate(parameters):
        if parameter.name == "context" and parameter.kind is parameter.KEYWORD_ONLY:
            return lambda attempt: process(*attempt.arguments, context=Context(attempt))
        if parameter.name == "context" and index == 3 and parameter.kind <= parameter.POSITIONAL_OR_KEYWORD:
            return lambda attempt: process(*attempt.arguments, Context(attempt))
    return lambda attempt: process(*attempt.arguments)


def _key(key: object) -> str:
    if key == "":
        raise ValueError("the key is empty")
    return _text(key, "key")


def _text(text: object, name: str) -> str:
    if not isinstance(text, str):
        raise TypeError(f"the {name} must be a string, and is of type {type(text).__name__}")
    try:
        size = len(text.encode())
    except UnicodeEncodeError:
        raise ValueError(f"the {name} is not well-formed Unicode") from None
    if size > MOST_KEY_BYTES:
        raise ValueError(f"the {name} is {size} bytes, over the limit of 1 KiB")
    return text


def _nothing(_reply: object) -> None:
    return None


def _entries(reply: Any) -> list[dict[str, Any]]:
    return [{"key": entry["key"], "value": values.decode(entry)} for entry in reply["entries"]]
