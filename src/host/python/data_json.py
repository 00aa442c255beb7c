"""Writes a result's data as JSON, and names by its path whatever JSON loses or cannot hold."""
from __future__ import annotations

import asyncio
import concurrent.futures
import dataclasses
import decimal
import inspect
import itertools
import json
import math
import os
import re
from typing import Any, Iterator

MOST_LOSSES = 100
# json cannot write a Decimal as a number, so each goes in as a string between two of these, and then loses its quotes.
MARK = os.urandom(16).hex()
# A string is matched whole, so that the same words inside one are left alone.
STRING_OR_NON_FINITE = r'("[^"\\]*(?:\\.[^"\\]*)*")|NaN|-?Infinity'


def write(data: object) -> tuple[str, list[str]]:
    """The text, and a sentence for each value that it loses. Raises what `json.dumps` would."""
    try:
        text, losses = _encode(data), []
    except ValueError:
        # json.dumps would write NaN or Infinity, which no reader of JSON accepts. JavaScript writes null.
        text = re.sub(STRING_OR_NON_FINITE, lambda match: match[1] or "null", _encode_with_nan(data))
        losses = _find_losses(data)
    if MARK in text:
        text = text.replace(f'"{MARK}', "").replace(f'{MARK}"', "")
    return text, losses


def find_fault(data: object) -> str | None:
    """What keeps the data from being written."""
    try:
        return next(filter(None, itertools.starmap(_fault_of, _walk(data, "data", set()))), None)
    except RecursionError:
        return "data is nested too deeply"


def _convert(value: Any) -> object:
    if isinstance(value, decimal.Decimal) and value.is_finite():
        return f"{MARK}{value}{MARK}"
    if _is_record(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    raise TypeError(f"{type(value).__name__} has no JSON form")


_encode = json.JSONEncoder(default=_convert, allow_nan=False, ensure_ascii=False, separators=(",", ":")).encode
_encode_with_nan = json.JSONEncoder(default=_convert, ensure_ascii=False, separators=(",", ":")).encode


def _find_losses(data: object) -> list[str]:
    losses = (
        f"{path} is {value}, which JSON writes as null"
        for value, path, _ in _walk(data, "data", set())
        if isinstance(value, float) and not math.isfinite(value)
    )
    named = list(itertools.islice(losses, MOST_LOSSES))
    more = sum(1 for _ in losses)
    return [*named, f"JSON loses {more} more values of data"] if more else named


def _fault_of(value: Any, path: str, is_circular: bool) -> str | None:
    if is_circular:
        return f"{path} is circular"
    if isinstance(value, decimal.Decimal):
        return None if value.is_finite() else f"{path} is {value}, which is no JSON number"
    if inspect.isawaitable(value) or isinstance(value, (asyncio.Future, concurrent.futures.Future)):
        return f"{path} is a {type(value).__name__}; is an await missing?"
    if isinstance(value, dict):
        return next((f"{path} has a key of type {type(key).__name__}" for key in value if not _is_scalar(key)), None)
    if _is_scalar(value) or _is_record(value) or isinstance(value, (list, tuple)):
        return None
    return f"{path} is of type {type(value).__name__}, which has no JSON form"


def _walk(value: Any, path: str, above: set[int]) -> Iterator[tuple[Any, str, bool]]:
    """Each value with its path, and whether it is one of those that it lies inside."""
    yield value, path, id(value) in above
    if id(value) not in above:
        above.add(id(value))
        for step, member in _members_of(value):
            yield from _walk(member, path + step, above)
        above.remove(id(value))


def _members_of(value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, (list, tuple)):
        yield from ((f"[{index}]", item) for index, item in enumerate(value))
    elif isinstance(value, dict) or _is_record(value):
        members: Any = value if isinstance(value, dict) else _convert(value)
        for key, item in members.items():
            yield f".{key}" if str(key).isidentifier() else f"[{json.dumps(key)}]", item


def _is_scalar(value: object) -> bool:
    return value is None or isinstance(value, (str, int, float))


def _is_record(value: object) -> bool:
    return dataclasses.is_dataclass(value) and not isinstance(value, type)
