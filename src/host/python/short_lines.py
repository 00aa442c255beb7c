"""Shorter forms of the three messages that every transaction needs. host/short-lines.ts describes them."""
from __future__ import annotations

from typing import Any


def parse_run(line: bytes) -> dict[str, Any] | None:
    if not line.startswith(b"r"):
        return None
    number, attempt, _place, name, text = line[1:].decode().split("\t", 4)
    return {"type": "run", "id": int(number), "attempt": int(attempt), "transaction_id": name, "transaction_json": text}


def start(attempt_id: int) -> bytes:
    return b"s%d\n" % attempt_id


def success(attempt_id: int, result_json: str, output_to_chain: bool) -> bytes | None:
    """None if the answer needs JSON."""
    try:
        text = result_json.encode()
    except UnicodeEncodeError:
        return None
    return None if b"\n" in text else b"%b%d\t%b\n" % (b"c" if output_to_chain else b"n", attempt_id, text)
