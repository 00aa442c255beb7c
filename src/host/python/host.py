"""Loads a template's process.py, and serves the agent's messages until their end."""
from __future__ import annotations

import atexit
import importlib.machinery
import importlib.util
import json
import os
import sys
import threading
from typing import Any, BinaryIO, Callable

from . import attempt, channel, default_logging, errors, inbox, output, queues, shutdown
from .runner import Runner


def serve(requests: BinaryIO, path: str) -> None:
    channel.claim()
    hello = json.loads(requests.readline())
    if hasattr(sys, "set_int_max_str_digits"):
        sys.set_int_max_str_digits(0)
    output.capture()
    attempt.follow_threads()
    attempt.follow_processes()
    queues.follow()
    default_logging.prepare()
    shutdown.prepare()
    try:
        runner = Runner(_load(path), hello)
    except BaseException as error:
        channel.send(type="fatal", error=errors.trace_of(error).strip())
        os._exit(1)
    output.adopt_streams()
    default_logging.install()
    attempt.follow_multiprocessing_threads()
    _report_thread_errors(runner)
    channel.send(type="ready", protocol=1, pipelined=True, short_lines=True, files=_imported_files())
    try:
        _read_messages(runner, hello["max_log_bytes"])
    finally:
        runner.close()
        shutdown.begin()


def _read_messages(runner: Runner, max_log_bytes: int) -> None:
    environment: dict[str, Any] = {"env_vars": {}, "secrets": {}}

    def on_message(message: dict[str, Any]) -> None:
        if message["type"] == "run":
            for name, last in environment.items():
                environment[name] = message.setdefault(name, last)
            runner.add(attempt.Attempt(message, max_log_bytes))
        elif message["type"] == "reply":
            runner.on_reply(message)
        elif message["type"] == "start_now":
            runner.hurry(message["id"])
        elif message["type"] == "recall":
            runner.recall()
        elif message["type"] == "abort":
            runner.abort(message["id"])

    # The agent sends nothing between its hello and our ready, so `requests` has nothing in its buffer.
    inbox.read(on_message, runner.start_what_fits)


def _load(path: str) -> Callable[..., Any]:
    sys.argv = [path]
    sys.path.insert(0, os.path.dirname(path))
    name = os.path.splitext(os.path.basename(path))[0]
    loader = importlib.machinery.SourceFileLoader(name, path)
    spec: Any = importlib.util.spec_from_loader(name, loader)
    module = importlib.util.module_from_spec(spec)
    sys.modules.setdefault(name, module)
    loader.exec_module(module)
    process: Callable[..., Any] | None = getattr(module, "process", None)
    if not callable(process):
        raise ImportError("it must define process(tx_json, env_vars, secrets)")
    return process


def _report_thread_errors(runner: Runner) -> None:
    """Transactions may depend on a thread that has died, unless the contract has a hook of its own for that."""
    default = threading.excepthook

    def report(crash: threading.ExceptHookArgs) -> None:
        if channel.forked or not crash.exc_value:
            default(crash)
        # In a thread, sys.exit is the usual way to end that thread alone.
        elif not isinstance(crash.exc_value, SystemExit):
            if attempt.running():
                default(crash)
            runner.on_fault(crash.exc_value)

    if default is getattr(threading, "__excepthook__", default):
        threading.excepthook = report
        # The hook refers to the contract, whose globals Python would then not finalise.
        atexit.register(setattr, threading, "excepthook", default)


def _imported_files() -> list[str]:
    libraries = tuple({sys.prefix + os.sep + "lib", sys.base_prefix + os.sep + "lib"})
    files = (getattr(module, "__dict__", {}).get("__file__") for module in list(sys.modules.values()))
    return [file for file in files if isinstance(file, str) and not file.startswith(libraries)]
