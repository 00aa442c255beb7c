"""Between Python's values and stored ones. What would not come back as it went in is refused."""
from __future__ import annotations

import json
import math
from decimal import Decimal
from typing import Any, Mapping, NoReturn

MOST_BYTES = 1024 * 1024
MOST_DEPTH = 200

_quote = json.JSONEncoder(ensure_ascii=False).encode


def encode(value: object) -> dict[str, str | None]:
    """The fields value_json and types_json. Raises an error that names the limit, or the path and the type."""
    writer = _Writer()
    types = writer.write(value)
    text = "".join(writer.parts)
    size = len(text.encode(errors="surrogatepass"))
    if size > MOST_BYTES:
        raise ValueError(f"the value is {size} bytes as JSON, over the limit of 1 MiB")
    return {"value_json": text, "types_json": types}


def decode(fields: Mapping[str, Any]) -> Any:
    if not fields.get("types_json"):
        return json.loads(fields["value_json"], parse_float=_float_if_exact)
    written = json.loads(fields["value_json"], parse_float=_Number, parse_int=_Number)
    return _with_types(written, json.loads(fields["types_json"]))


class _Writer:
    def __init__(self) -> None:
        self.parts: list[str] = []
        self._path: list[str | int] = []
        self._open: list[int] = []

    def write(self, value: Any) -> str | None:
        """Gives the JSON of the value's types, if it has any that need saying. A subclass would not come back."""
        kind = type(value)
        if len(self.parts) > MOST_BYTES:
            raise ValueError("the value is over the limit of 1 MiB as JSON")
        if kind in (dict, list):
            return self._write_members(value)
        if (kind is float and not math.isfinite(value)) or (kind is Decimal and not value.is_finite()):
            self._refuse(f"is {value}")
        if kind is Decimal:
            self.parts.append(str(value))
            return '"decimal"'
        if value is not None and kind not in (str, int, float, bool):
            self._refuse(f"is of type {kind.__name__}")
        self.parts.append(_quote(value))
        return None

    def _write_members(self, value: dict[Any, Any] | list[Any]) -> str | None:
        if id(value) in self._open:
            self._refuse("is circular")
        if len(self._open) == MOST_DEPTH:
            raise ValueError(f"the value is nested over the limit of {MOST_DEPTH} levels")
        self._open.append(id(value))
        is_list = isinstance(value, list)
        types = []
        separator = ""
        self.parts.append("[" if is_list else "{")
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            if not is_list and type(key) is not str:
                self._refuse(f"has a key of type {type(key).__name__}")
            if separator or not is_list:
                self.parts.append(separator if is_list else f"{separator}{_quote(key)}:")
            separator = ","
            self._path.append(key)
            inner = self.write(item)
            if inner:
                types.append(f"{_quote(str(key))}:{inner}")
            self._path.pop()
        self.parts.append("]" if is_list else "}")
        self._open.pop()
        return "{" + ",".join(types) + "}" if types else None

    def _refuse(self, fault: str) -> NoReturn:
        steps = (f".{key}" if str(key).isidentifier() else f"[{_quote(key)}]" for key in self._path)
        held = "None, bool, str, int, float, Decimal, and lists and dicts of those"
        raise TypeError(f"value{''.join(steps)} {fault}, which would not come back as it is; state holds {held}")


class _Number(str):
    """A number as it was written."""


def _float_if_exact(text: str) -> float | Decimal:
    """A script or an import may have stored more digits than a float holds."""
    number = float(text)
    return number if repr(number) == text or Decimal(repr(number)) == Decimal(text) else Decimal(text)


def _with_types(value: Any, types: Any) -> Any:
    if isinstance(value, _Number):
        if types == "decimal":
            return Decimal(value)
        return int(value) if value.lstrip("-").isdigit() else _float_if_exact(value)
    inner = types if isinstance(types, dict) else {}
    if isinstance(value, list):
        return [_with_types(item, inner.get(str(index))) for index, item in enumerate(value)]
    if isinstance(value, dict):
        return {key: _with_types(item, inner.get(key)) for key, item in value.items()}
    return value
