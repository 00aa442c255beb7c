import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { describe, test } from "node:test";
import { isAlive, run, setUp } from "../support/agent.mjs";
import { until } from "../support/wait.mjs";

/** Each writes "paid" without flushing, and "closed" from an exit handler, beside work that never ends by itself. */
const CONTRACTS = {
  module: {
    "process.js": `import fs from "node:fs";
      const audit = fs.createWriteStream("audit.log", { flags: "a" });
      setInterval(() => {}, 1000);
      process.on("exit", () => fs.appendFileSync("audit.log", "closed\\n"));
      export default () => { audit.write("paid\\n"); return { data: 1 }; };`,
  },
  Python: {
    "process.py": `import atexit
audit = open("audit.log", "a")
atexit.register(audit.write, "closed\\n")
def process(*_):
    audit.write("paid\\n")
    return {"data": 1}`,
  },
};
CONTRACTS["Python with a thread that never ends"] = {
  "process.py": `import threading\nthreading.Thread(target=threading.Event().wait).start()\n${CONTRACTS.Python["process.py"]}`,
};

describe("user code gets to clean up", { concurrency: 3 }, () => {
  for (const [kind, files] of Object.entries(CONTRACTS)) {
    test(`on a reload, on a stop and after invoke: ${kind}`, async (t) => {
      const { prime, folder, agent } = await setUp(t, { files });
      await prime.ask();
      agent.child.kill("SIGHUP");
      await until(() => folder.read("audit.log") === "paid\nclosed\n", "the old version to clean up");
      await prime.ask();
      assert.equal(await agent.stop(), 0);
      await run(t, folder, ["invoke", "-"], { input: "{}" });
      assert.equal(folder.read("audit.log"), "paid\nclosed\n".repeat(3));
    });
  }

  const ARCHIVING = `import gzip, threading, time, zipfile
packed, archive = gzip.open("audit.gz", "wt"), zipfile.ZipFile("audit.zip", "w")
class Ledger:
    def __init__(self): self.file = open("audit.log", "w")
    def __del__(self): self.file.write("finalised"); self.file.close()
ledger = Ledger()
def record():
    packed.write("paid "); archive.writestr("entry", "paid")
    return {"data": 1}
`;
  const READ_ARCHIVES = `import gzip, zipfile
print(gzip.open("audit.gz", "rt").read() + zipfile.ZipFile("audit.zip").read("entry").decode(), end="")`;
  const endings = {
    "a plain function": ["def process(*_): return record()", "finalised"],
    "a coroutine that takes a context": ["async def process(tx, env, secrets, context): return record()", "finalised"],
    // Python itself would never exit here, and so finalise nothing.
    "a thread that never ends": [
      "threading.Thread(target=time.sleep, args=[999]).start()\ndef process(*_): return record()",
      "",
    ],
  };
  for (const [name, [source, ledger]] of Object.entries(endings)) {
    test(`and Python completes the archives in its globals, with ${name}`, async (t) => {
      const { prime, folder, agent } = await setUp(t, { files: { "process.py": ARCHIVING + source } });
      assert.deepEqual([(await prime.ask()).error, await agent.stop()], ["", 0]);
      const archived = execFileSync("python3", ["-c", READ_ARCHIVES], { cwd: folder.path, encoding: "utf8" });
      assert.deepEqual([archived, folder.read("audit.log")], ["paid paid", ledger]);
    });
  }

  for (const event of ["SIGTERM", "beforeExit"]) {
    test(`and a module that listens for ${event} may take a second over it`, async (t) => {
      const source = `import fs from "node:fs";
        process.once("${event}", () => setTimeout(() => { fs.writeFileSync("audit.log", "closed"); process.exit(); }, 800));
        export default () => ({ data: 1 });`;
      const { prime, folder, agent } = await setUp(t, { files: { "process.js": source } });
      await prime.ask();
      assert.deepEqual([await agent.stop(), folder.read("audit.log")], [0, "closed"]);
    });
  }

  test("but an exit handler that never returns does not hold up a stop", async (t) => {
    const source = 'process.on("exit", () => { for (;;); }); export default () => ({ data: process.pid });';
    const { prime, agent } = await setUp(t, { files: { "process.js": source } });
    const { result: pid } = await prime.ask();
    assert.deepEqual([await agent.stop(), isAlive(pid)], [0, false]);
  });

  const traps = `(trap 'sleep 0.3; echo child >>audit.log; exit' TERM; while :; do sleep 0.05; done) >/dev/null 2>&1 &
    trap 'echo script >>audit.log; exit 0' TERM
    echo start tx-1 >>runs.log; wait`;

  test("when a script times out, and its answer waits for its children too", async (t) => {
    const { prime, folder } = await setUp(t, {
      files: { "process.sh": traps },
      settings: { transaction_timeout_seconds: 1 },
    });
    assert.match((await prime.ask()).error, /timed out/);
    assert.equal(folder.read("audit.log"), "script\nchild\n");
  });

  test("when a script outlasts shutdown_grace_seconds", async (t) => {
    const { prime, folder, agent } = await setUp(t, {
      files: { "process.sh": traps },
      settings: { shutdown_grace_seconds: 0.5 },
    });
    await folder.started(prime.submit());
    assert.equal(await agent.stop(), 0);
    await until(() => folder.read("audit.log") === "script\nchild\n");
    assert.deepEqual(prime.answers, []);
  });
});
