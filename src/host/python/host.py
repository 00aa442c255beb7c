"""Runs a template's process.py for the agent. See docs/host-protocol.md. Standard library only."""
import asyncio
import contextvars
import dataclasses
import decimal
import importlib.util
import inspect
import io
import json
import logging
import os
import sys
import threading
import traceback
import uuid
from concurrent.futures import CancelledError, ThreadPoolExecutor

EXPECTED = "expected an object or dict with data, output_to_chain and error"

requests = os.fdopen(3, "rb")
replies = os.fdopen(4, "wb")
for descriptor in (3, 4):
    os.set_inheritable(descriptor, False)
hello = json.loads(requests.readline())
sending = threading.RLock()
current = contextvars.ContextVar("call", default=None)
running = {}


def send(**message):
    line = json.dumps(message).encode() + b"\n"
    with sending:
        replies.write(line)
        replies.flush()


class Call:
    def __init__(self, message):
        self.message, self.id = message, message["id"]
        self.log_room = hello["max_log_bytes"] + 1
        self.future = None


class Capture(io.TextIOBase):
    """Sends what a transaction prints back with that transaction."""

    encoding = "utf-8"

    def __init__(self, original):
        self.original, self.buffer = original, original.buffer

    def fileno(self):
        return self.original.fileno()

    def writable(self):
        return True

    def reconfigure(self, **_options):
        pass

    def write(self, text):
        call = current.get()
        if call is None or call.id not in running:
            self.buffer.write(text.encode(errors="replace"))
        elif call.log_room > 0:
            send(type="log", id=call.id, text=text[: call.log_room])
            call.log_room -= len(text)
        return len(text)


def load(path):
    sys.argv = [path]
    sys.path[0] = os.path.dirname(path)
    name = os.path.splitext(os.path.basename(path))[0]
    spec = importlib.util.spec_from_loader(name, importlib.machinery.SourceFileLoader(name, path))
    module = importlib.util.module_from_spec(spec)
    sys.modules.setdefault(name, module)
    spec.loader.exec_module(module)
    if not callable(getattr(module, "process", None)):
        raise ImportError("it must define process(tx_json, env_vars, secrets)")
    # As a template's main.py does. It has no effect if the contract has set up logging itself.
    logging.basicConfig(level=logging.INFO, format="%(levelname)s %(name)s: %(message)s")
    return module.process


def imported_files():
    libraries = tuple({sys.prefix + os.sep + "lib", sys.base_prefix + os.sep + "lib"})
    files = (getattr(module, "__dict__", {}).get("__file__") for module in list(sys.modules.values()))
    return [file for file in files if isinstance(file, str) and not file.startswith(libraries)]


def to_json(data):
    """json cannot write a Decimal as a number, so each goes in as a marked string, and loses the quotes afterwards."""
    marks = []

    def convert(value):
        if isinstance(value, decimal.Decimal) and value.is_finite():
            marks.append(marks[0] if marks else uuid.uuid4().hex)
            return f"{marks[0]}{value}{marks[0]}"
        if dataclasses.is_dataclass(value):
            return dataclasses.asdict(value)
        raise TypeError(f"{type(value).__name__} has no JSON form")

    text = json.dumps(data, default=convert, allow_nan=False, ensure_ascii=False, separators=(",", ":"))
    return text.replace(f'"{marks[0]}', "").replace(f'{marks[0]}"', "") if marks else text


def answer_for(result):
    keys = ("data", "output_to_chain", "error")
    if isinstance(result, dict):
        fields = {key: result[key] for key in keys if key in result}
    else:
        fields = {key: getattr(result, key) for key in keys if hasattr(result, key)}
    if not fields:
        return {"error": f"the contract gave a value of type {type(result).__name__} with none of the keys; {EXPECTED}"}
    to_chain, error = fields.get("output_to_chain"), str(fields.get("error") or "")
    if to_chain is not None and not isinstance(to_chain, bool):
        return {"error": f"output_to_chain is of type {type(to_chain).__name__}; expected True or False"}
    try:
        result_json = "" if fields.get("data") is None else to_json(fields["data"])
    except (TypeError, ValueError, RecursionError) as fault:
        return {"error": f"the result cannot be written as JSON: {fault}"}
    limit = hello["max_response_bytes"]
    if len(result_json) > limit:
        size = len(result_json.encode(errors="replace"))
        return {"error": error or f"the result is {size} bytes; the whole answer must fit max_response_bytes ({limit})"}
    return {"result_json": result_json, "output_to_chain": bool(to_chain), "error": error}


async def await_for(call, awaitable):
    current.set(call)
    try:
        return await awaitable
    except SystemExit as leaving:  # It would end the loop that every transaction shares.
        raise RuntimeError(f"the contract called sys.exit({leaving.code!r})") from None


def run(process, loop, call):
    current.set(call)
    try:
        message = call.message
        result = process(message["transaction_json"], message["env_vars"], message["secrets"])
        if inspect.isawaitable(result):
            call.future = asyncio.run_coroutine_threadsafe(await_for(call, result), loop)
            result = call.future.result()
        answer = answer_for(result)
    except CancelledError:
        answer = {"error": "the contract was cancelled"}
    except SystemExit as leaving:
        answer = {"error": f"the contract called sys.exit({leaving.code!r})"}
    except BaseException as error:
        sys.stderr.write(trace_of(error))
        answer = {"error": traceback.format_exception_only(type(error), error)[-1].strip()}
    answer["error"] = answer["error"][: hello["max_response_bytes"] + 1]
    del running[call.id]
    send(type="answer", id=call.id, **answer)


def trace_of(error):
    lines = traceback.format_exception(type(error), error, error.__traceback__)
    return "".join(line for line in lines if not line.startswith(('  File "<string>"', '  File "<frozen')))


def main():
    if hasattr(sys, "set_int_max_str_digits"):
        sys.set_int_max_str_digits(0)
    sys.stdout, sys.stderr = Capture(sys.stdout), Capture(sys.stderr)
    try:
        process = load(sys.argv[1])
    except BaseException as error:
        send(type="fatal", error=trace_of(error).strip())
        return
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    workers = ThreadPoolExecutor(hello["concurrency"])
    send(type="ready", protocol=1, files=imported_files())
    for line in requests:
        message = json.loads(line)
        if message["type"] == "run":
            call = running[message["id"]] = Call(message)
            workers.submit(run, process, loop, call)
        elif message["type"] == "recall":
            send(type="recalled")
        elif message["type"] == "abort":
            future = getattr(running.get(message["id"]), "future", None)
            if future:
                future.cancel()


main()
os._exit(0)  # A thread that is stuck must not keep the process.
