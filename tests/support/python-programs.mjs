// Ordinary Python contracts. The system tests run each on plain Python and on the agent. The payload is {"amount": 5}.

const giving = (expression) => `def process(tx_json, env_vars, secrets):
    amount = json.loads(tx_json)["payload"]["amount"]
    return {"data": ${expression}, "output_to_chain": True}`;

/** `leaves` names the files that have to be the same once the process has ended. */
export const PYTHON_PROGRAMS = {
  "numbers, text and keys that JSON changes": {
    source: `import collections, enum, json
class Side(str, enum.Enum):
    BUY = "buy"
Pair = collections.namedtuple("Pair", "a b")
${giving('[amount ** 40, 0.1 + 0.2, 1e22, -0.0, "é\\U0001f600\\n", {1: None, None: 2, 2.5: 3}, Pair(1, 2), Side.BUY, collections.Counter("aab")]')}`,
  },
  "a dataclass as the result": {
    source: `import dataclasses, decimal, hashlib, json
@dataclasses.dataclass
class ProcessResult:
    data: object = None
    output_to_chain: bool = True
    error: str = ""
def process(tx_json, env_vars, secrets):
    fee = decimal.Decimal(json.loads(tx_json)["payload"]["amount"]) / 3
    return ProcessResult({"fee": str(fee), "digest": hashlib.sha3_256(tx_json.encode()).hexdigest()})`,
  },
  "its own packages, data files and names": {
    source: `import json, pathlib, pickle
from bank.fees import fee
class Transfer:
    pass
RATES = json.loads((pathlib.Path(__file__).parent / "rates.json").read_text())
${giving("[fee(amount), RATES, __name__, type(pickle.loads(pickle.dumps(Transfer()))).__module__]")}
if __name__ == "__main__":
    raise SystemExit("run as a program")`,
    files: {
      "bank/__init__.py": "RATE = 3",
      "bank/fees.py": "from . import RATE\ndef fee(amount): return RATE * amount",
      "rates.json": '{"eur": 2}',
    },
  },
  "coroutines and threads": {
    source: `import asyncio
async def pay(name):
    await asyncio.to_thread(print, "paying", name)
    return name
async def process(tx_json, env_vars, secrets):
    return {"data": [await asyncio.create_task(pay("alice")), *await asyncio.gather(pay("bob"))]}`,
  },
  "asyncio.run in a plain function": {
    source: `import asyncio, json\n${giving("asyncio.run(asyncio.sleep(0, amount))")}`,
  },
  "a pool of processes, and a subprocess": {
    source: `import concurrent.futures, json, subprocess, sys
def square(n):
    return n * n
def squares(numbers):
    with concurrent.futures.ProcessPoolExecutor(2) as pool:
        return list(pool.map(square, numbers))
${giving('[squares(range(amount)), subprocess.check_output([sys.executable, "-c", "print(1)"], text=True)]')}`,
  },
  "logging, and a thread that a queue feeds": {
    source: `import json, logging, queue, sys, threading
logging.basicConfig(level=logging.DEBUG, stream=sys.stdout, format="%(levelname)s %(name)s %(message)s")
jobs = queue.Queue()
def serve():
    while True:
        logging.getLogger("mail").debug("sent %s", jobs.get())
        jobs.task_done()
threading.Thread(target=serve, daemon=True).start()
${giving('[jobs.put(amount), jobs.join(), print("done", file=sys.__stdout__)]')}`,
  },
  "files that are still open at the end": {
    source: `import atexit, gzip, json
audit = open("audit.log", "w")
atexit.register(audit.write, "closed")
packed = gzip.GzipFile("audit.gz", "wb", mtime=0)
${giving('[audit.write("paid "), packed.write(b"paid")]')}`,
    leaves: ["audit.log", "audit.gz"],
  },
};
