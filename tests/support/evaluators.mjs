// Contracts that run each payload as code, so that a test shows what the contract does.
import { readFileSync } from "node:fs";
import { fixture } from "./prime.mjs";

export const EVALUATOR = { "process.js": readFileSync(fixture("evaluator.mjs"), "utf8") };

/** `setUp` is code for the module's top level. */
export function pythonEvaluator({ isAsync = false, setUp = "" } = {}) {
  const [def, wait] = isAsync ? ["async def", "await "] : ["def", ""];
  const source = `import asyncio, json, os, sys, textwrap, threading, time
${setUp}
def until(file):
    while not os.path.exists(file): time.sleep(0.01)
${def} process(tx_json, env_vars, secrets):
    tx = json.loads(tx_json)
    def note(what):
        with open("runs.log", "a") as runs: runs.write(f"{what} {tx['header']['txn_id']} {os.getpid()}\\n")
    scope = {**globals(), "note": note}
    exec("${def} body():\\n" + textwrap.indent(tx["payload"], " "), scope)
    note("start")
    try:
        return ${wait}scope["body"]() or {"data": os.getpid()}
    finally:
        note("end")
`;
  return { "process.py": source };
}
