"""Starts the host of a Python contract. See docs/host-protocol.md. The host uses the standard library only.

The agent is one executable, so the host's modules are in no folder. This file is given to `python -c`, and the others
come on the first line of descriptor 3, as a JSON object of their names and texts, in the order of their imports.
"""
import json
import os
import sys
import types

PACKAGE = "_prime_agent"


def boot() -> None:
    # That entry is the working folder, where a contract's own queue.py would hide the one that the host needs.
    if sys.path and sys.path[0] == "":
        del sys.path[0]
    requests = os.fdopen(3, "rb")
    package = sys.modules[PACKAGE] = types.ModuleType(PACKAGE)
    package.__path__ = []
    for name, source in json.loads(requests.readline()).items():
        module = sys.modules[f"{PACKAGE}.{name}"] = types.ModuleType(f"{PACKAGE}.{name}")
        module.__package__ = PACKAGE
        setattr(package, name, module)
        exec(compile(source, f"<host {name}>", "exec"), module.__dict__)
    package.host.serve(requests, sys.argv[1])


boot()
