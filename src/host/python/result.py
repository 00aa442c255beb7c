"""From what a contract returns to the fields of its answer. The rules are those of transaction/result.ts."""
from __future__ import annotations

import asyncio
import concurrent.futures
import dataclasses
import decimal
import inspect
import json
import math
import os
import re
from typing import Any, Iterator, Mapping, NamedTuple

from . import errors

FLAG = "output_to_chain"
KEYS = ("data", FLAG, "error")
EXPECTED = "expected an object or dict with data, output_to_chain and error"
MOST_KEYS_NAMED = 20
# json cannot write a Decimal as a number, so each goes in as a string between two of these, and then loses its quotes.
MARK = os.urandom(16).hex()


class Outcome(NamedTuple):
    error: str = ""
    result_json: str = ""
    output_to_chain: bool = False
    logs: str = ""


def outcome_of(result: object) -> Outcome:
    if isinstance(result, BaseException) and not hasattr(result, "error"):
        error = f"the contract gave an exception in place of a result ({errors.text_of(result)}); {EXPECTED}"
        return Outcome(error, logs=errors.trace_of(result))
    fields = _fields_of(result)
    if not any(key in fields for key in KEYS):
        return Outcome(f"the contract gave a value of type {type(result).__name__} with none of the keys; {EXPECTED}")
    others = [key for key, value in fields.items() if key not in KEYS and value is not None]
    misnamed = _misnamed_key(fields, others) if others else None
    if misnamed is not None:
        return Outcome(f"the contract gave {misnamed}; {EXPECTED}")
    to_chain = fields.get(FLAG)
    if to_chain is not None and not isinstance(to_chain, bool):
        return Outcome(f"output_to_chain is of type {type(to_chain).__name__}; expected True or False")

    data = fields.get("data")
    try:
        result_json = "" if data is None else _to_json(data)
    except (TypeError, ValueError, RecursionError) as fault:
        return Outcome(f"the result cannot be written as JSON: {_find_fault(data) or fault}")
    ignored = ", ".join([str(key) for key in others if not _spells_flag(key)][:MOST_KEYS_NAMED])
    logs = ignored and f"warning: only data, {FLAG} and error are read, and not {ignored}\n"
    given = fields.get("error")
    if not isinstance(given, BaseException):
        return Outcome(str(given or ""), result_json, bool(to_chain), logs)
    # An empty error would mean success.
    return Outcome(str(given) or errors.text_of(given), result_json, bool(to_chain), logs + errors.trace_of(given))


def _fields_of(result: object) -> Mapping[Any, object]:
    if isinstance(result, dict):
        return result
    names = [*KEYS, *getattr(result, "_fields", ()), *getattr(result, "__dict__", ())]
    return {name: getattr(result, name) for name in names if not name.startswith("_") and hasattr(result, name)}


def _bare(key: object) -> str:
    return re.sub("[^a-z]", "", str(key).lower())


def _spells_flag(key: object) -> bool:
    return _bare(key) == "outputtochain"


def _misnamed_key(fields: Mapping[Any, object], others: list[Any]) -> object:
    """The key that was most likely meant to be the flag, or the data."""
    for key in others:
        if FLAG in fields:
            if _spells_flag(key) and fields[key] != fields[FLAG]:
                return key
        elif _spells_flag(key) or (isinstance(fields[key], bool) and re.search("chain|^output", _bare(key))):
            return key
    lacks_data = "data" not in fields and not fields.get("error")
    return next((key for key in others if lacks_data and not _spells_flag(key)), None)


def _convert(value: Any) -> object:
    if isinstance(value, decimal.Decimal) and value.is_finite():
        return f"{MARK}{value}{MARK}"
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    raise TypeError(f"{type(value).__name__} has no JSON form")


_encode = json.JSONEncoder(default=_convert, allow_nan=False, ensure_ascii=False, separators=(",", ":")).encode


def _to_json(data: object) -> str:
    return _encode(data).replace(f'"{MARK}', "").replace(f'{MARK}"', "")


def _find_fault(data: object) -> str | None:
    try:
        return next(_faults(data, "data", set()), None)
    except RecursionError:
        return "data is nested too deeply"


def _faults(value: Any, path: str, above: set[int]) -> Iterator[str]:
    """What keeps a value from being written, each by its path."""
    if isinstance(value, (float, decimal.Decimal)):
        if not (math.isfinite(value) if isinstance(value, float) else value.is_finite()):
            yield f"{path} is {value}, which is no JSON number"
    elif inspect.isawaitable(value) or isinstance(value, (asyncio.Future, concurrent.futures.Future)):
        yield f"{path} is a {type(value).__name__}; is an await missing?"
    elif id(value) in above:
        yield f"{path} is circular"
    elif isinstance(value, (dict, list, tuple)) or (dataclasses.is_dataclass(value) and not isinstance(value, type)):
        above.add(id(value))
        yield from _faults_inside(value, path, above)
        above.remove(id(value))
    elif not (value is None or isinstance(value, (str, int))):
        yield f"{path} is of type {type(value).__name__}, which has no JSON form"


def _faults_inside(value: Any, path: str, above: set[int]) -> Iterator[str]:
    if isinstance(value, (list, tuple)):
        for index, item in enumerate(value):
            yield from _faults(item, f"{path}[{index}]", above)
        return
    members: Any = value if isinstance(value, dict) else _convert(value)
    for key, item in members.items():
        if not (key is None or isinstance(key, (str, int, float))):
            yield f"{path} has a key of type {type(key).__name__}"
        yield from _faults(item, f"{path}.{key}" if str(key).isidentifier() else f"{path}[{json.dumps(key)}]", above)
