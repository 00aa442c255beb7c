"""Turns whatever a contract raises into words for its author."""
from __future__ import annotations

import re
import traceback

# An exception group indents its lines behind a bar.
OUR_FRAME = re.compile(r'[ |]*File "<(string|host \w+|frozen [\w.]+)>"')


def text_of(error: BaseException) -> str:
    """Its type and its own text, as the last line of a traceback has them. Notes and causes are left to the logs."""
    if isinstance(error, SystemExit):
        return f"the contract {cause_of(error)}"
    kind = type(error)
    name = kind.__qualname__ if kind.__module__ == "builtins" else f"{kind.__module__}.{kind.__qualname__}"
    try:
        text = str(error).strip()
    except Exception:
        text = "its text cannot be shown"
    return f"{name}: {text}" if text else name


def cause_of(error: BaseException) -> str:
    """For an error that nothing caught. It completes "the contract …"."""
    return f"called sys.exit({error.code!r})" if isinstance(error, SystemExit) else f"had an uncaught {text_of(error)}"


def trace_of(error: BaseException) -> str:
    """With its causes, its notes and the members of a group, and without the host's own frames."""
    parts = traceback.format_exception(type(error), error, error.__traceback__)
    return "".join(part for part in parts if not OUR_FRAME.match(part))
