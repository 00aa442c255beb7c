"""From what a contract returns to the fields of its answer. The rules are those of transaction/result.ts."""
from __future__ import annotations

import re
from typing import Any, Mapping, NamedTuple

from . import data_json, errors

FLAG = "output_to_chain"
KEYS = frozenset(("data", FLAG, "error"))
EXPECTED = "expected an object or dict with data, output_to_chain and error"
DATA_SYNONYMS = "(data|result|output|response|payload|body|value)(s|json|data)?"
MOST_KEYS_NAMED = 20


class Outcome(NamedTuple):
    error: str = ""
    result_json: str = ""
    output_to_chain: bool = False
    logs: str = ""
    # The error was raised and not returned, so the transaction may be tried again.
    threw: bool = False


def outcome_of(result: object) -> Outcome:
    if isinstance(result, BaseException) and not hasattr(result, "error"):
        error = f"the contract gave an exception in place of a result ({errors.text_of(result)}); {EXPECTED}"
        return Outcome(error, logs=errors.trace_of(result))
    fields = _fields_of(result)
    if KEYS.isdisjoint(fields):
        return Outcome(f"the contract gave a value of type {type(result).__name__} with none of the keys; {EXPECTED}")
    others = [] if KEYS.issuperset(fields) else [key for key in fields if key not in KEYS and fields[key] is not None]
    misnamed = _misnamed_key(fields, others) if others else None
    if misnamed is not None:
        return Outcome(f"the contract gave {misnamed}; {EXPECTED}")
    to_chain = fields.get(FLAG)
    if to_chain is not None and not isinstance(to_chain, bool):
        return Outcome(f"output_to_chain is of type {type(to_chain).__name__}; expected True or False")

    data = fields.get("data")
    try:
        text, warnings = ("", []) if data is None else data_json.write(data)
    except (TypeError, ValueError, RecursionError) as fault:
        return Outcome(f"the result cannot be written as JSON: {data_json.find_fault(data) or fault}")
    ignored = others and ", ".join([str(key) for key in others if not _spells_flag(key)][:MOST_KEYS_NAMED])
    if ignored:
        warnings.append(f"only data, {FLAG} and error are read, and not {ignored}")
    logs = "".join(f"warning: {warning}\n" for warning in warnings) if warnings else ""
    given = fields.get("error")
    if not isinstance(given, BaseException):
        return Outcome(str(given or ""), text, bool(to_chain), logs)
    # An empty error would mean success.
    return Outcome(str(given) or errors.text_of(given), text, bool(to_chain), logs + errors.trace_of(given))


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
    if fields.get("data") is not None or fields.get("error"):
        return None
    # None may be meant, as in a result that only explains why there is nothing to put on chain.
    may_be_meant = "data" in fields and fields.get(FLAG) is not True
    suspects = (key for key in others if not may_be_meant or re.fullmatch(DATA_SYNONYMS, _bare(key)))
    return next((key for key in suspects if not _spells_flag(key)), None)
