"""Starts the host of a Python contract. See docs/host-protocol.md. The host uses the standard library only.

The agent is one executable, so the host's modules are in no folder. This file is given to `python -c`, and the others
come on the first line of descriptor 3, as a JSON object of their names and texts, in the order of their imports.
"""
import json
import os
import sys
import types

PACKAGE = "_prime_agent"
OLDEST_PYTHON = (3, 8)


def refuse_old_python() -> None:
    """An older Python would fail on the host's own syntax, and the contract would get the blame."""
    if sys.version_info < OLDEST_PYTHON:
        text = "{} is Python {}.{}, and the agent needs {}.{} or later"
        error = text.format(sys.executable, *sys.version_info[:2], *OLDEST_PYTHON)
        os.write(4, json.dumps({"type": "fatal", "error": error}).encode() + b"\n")
        sys.exit(1)


def boot() -> None:
    # That entry is the working folder, where a contract's own queue.py would hide the one that the host needs.
    if sys.path and sys.path[0] == "":
        del sys.path[0]
    requests = os.fdopen(3, "rb")
    sources = json.loads(requests.readline())
    refuse_old_python()
    package = sys.modules[PACKAGE] = types.ModuleType(PACKAGE)
    package.__path__ = []
    for name, source in sources.items():
        module = sys.modules[f"{PACKAGE}.{name}"] = types.ModuleType(f"{PACKAGE}.{name}")
        module.__package__ = PACKAGE
        setattr(package, name, module)
        exec(compile(source, f"<host {name}>", "exec"), module.__dict__)
    package.host.serve(requests, sys.argv[1])


boot()
