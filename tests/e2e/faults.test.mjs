// One transaction's fault, and what becomes of the others in its process.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { httpOf, isAlive, setUp } from "../support/agent.mjs";
import { EVALUATOR, pythonEvaluator } from "../support/evaluators.mjs";
import { until } from "../support/wait.mjs";

const evaluating = (t, settings, files = EVALUATOR) => setUp(t, { files, settings });
const notesOf = (folder, ...ids) =>
  folder.notes.filter(([, id]) => ids.includes(id)).map(([what, id]) => `${what} ${id}`);

describe("a fault in a module", { concurrency: 3 }, () => {
  const ownHandler = "process.on('uncaughtException', () => process.exit(1));";
  /** The code, and the error that its own transaction gets. */
  const faults = {
    "an un-awaited rejection": ["Promise.reject(new Error('webhook down'))", /^$/],
    "a throw in a timer": ["setTimeout(() => { throw new Error('webhook down') }); await sleep(100)", /^$/],
    "process.exit": ["process.exit(7)", /^the contract called process.exit\(7\)$/],
    "process.exit, imported by name": ["(await load('node:process')).exit(7)", /process.exit\(7\)/],
    "process.exit that is caught": ["try { process.exit(0) } catch {}", /process.exit\(0\)/],
    "process.exit in a timer": ["setTimeout(() => process.exit(7)); await sleep(100)", /process.exit\(7\)/],
    "process.exit after the answer": ["setTimeout(() => process.exit(7), 100)", /^$/],
    "process.exit in its own handler": [
      `${ownHandler} setTimeout(() => { throw new Error('x') }); await sleep(100)`,
      /^$/,
    ],
  };
  for (const [name, [code, error]] of Object.entries(faults)) {
    test(`lets bystanders finish, and then replaces the process: ${name}`, async (t) => {
      const { prime, folder, agent } = await evaluating(t);
      const bystanders = [1, 2, 3].map(() => prime.submit("await until('go')"));
      const culprit = await prime.ask(code);
      assert.match(culprit.error, error);
      await agent.says(error.source === "^$" ? /"level":"error","event":"contract.fault"/ : /restarting it/);
      const next = prime.submit("");
      folder.write("go");
      const [{ result: pid }, ...others] = await Promise.all(bystanders.map((id) => prime.answerTo(id)));
      assert.deepEqual(
        others.map(({ result }) => result),
        [pid, pid],
      );
      assert.notEqual((await prime.answerTo(next)).result ?? pid, pid);
      assert.deepEqual(folder.starts, [...bystanders, culprit.transactionId, next]);
      await until(() => !isAlive(pid));
    });
  }

  const shared = `const net = await load('node:net');
    globalThis.waiting ??= [];
    globalThis.connection ??= await new Promise((done) => {
      const server = net.createServer((peer) => peer.pipe(peer)).listen(0, '127.0.0.1', () => {
        const socket = net.connect(server.address().port, '127.0.0.1', () => done(socket));
        socket.on('data', () => waiting.shift()());
      });
    });
    const query = (callback) => new Promise((done) => { waiting.push(() => done(callback())); connection.write('x'); });`;
  for (const [act, error] of [
    ["throw new Error('bad row')", /bad row/],
    ["process.exit(7)", /process.exit\(7\)/],
  ]) {
    test(`is not blamed on whoever opened a shared connection: ${act}`, async (t) => {
      const { prime, folder, agent } = await evaluating(t, { transaction_timeout_seconds: 4 });
      const opener = prime.submit(`${shared} await query(() => note('opened')); await until('go')`);
      await until(() => folder.read("runs.log").includes("opened"));
      const culprit = prime.submit(`${shared} await query(() => { ${act} })`);
      await agent.says(error);
      folder.write("go");
      assert.equal((await prime.answerTo(opener)).error, "");
      assert.match((await prime.answerTo(culprit)).error, error);
      assert.deepEqual(folder.starts, [opener, culprit]);
    });
  }

  test("is not blamed on whoever started a shared queue", async (t) => {
    const { prime, folder } = await evaluating(t);
    const serial = "const serial = (job) => new Promise((done) => globalThis.jobs.push(() => done(job())));";
    const drain = "globalThis.jobs = []; (async () => { for (;;) { await sleep(5); jobs.shift()?.(); } })();";
    const starter = prime.submit(`${drain} await until('go')`);
    const culprit = await prime.ask(`${serial} await serial(async () => process.exit(3))`);
    folder.write("go");
    assert.deepEqual(
      [culprit.error, (await prime.answerTo(starter)).error],
      ["the contract called process.exit(3)", ""],
    );
  });

  test("does not call an async handler that exits again and again", async (t) => {
    const { prime, folder } = await evaluating(t);
    const bystander = prime.submit("await until('go')");
    const handler = "process.on('unhandledRejection', async () => { note('handler'); await null; process.exit(1) });";
    await prime.ask(`${handler} Promise.reject(new Error('webhook down')); await sleep(300)`);
    folder.write("go");
    assert.equal((await prime.answerTo(bystander)).error, "");
    assert.deepEqual([folder.starts.length, folder.notes.filter(([what]) => what === "handler").length], [2, 1]);
  });

  test("is not carried on from, if process.exit is caught and nothing else is running", async (t) => {
    const { prime, folder } = await evaluating(t);
    const { error } = await prime.ask("for (let n = 0; n < 3; n++) try { note('pay'); process.exit(2) } catch {}");
    assert.deepEqual(
      [error, folder.notes.map(([what]) => what)],
      ["the contract called process.exit(2)", ["start", "pay"]],
    );
  });

  test("that leaves a transaction waiting for ever is named in its error, also with no timeout", async (t) => {
    const { prime } = await evaluating(t, { transaction_timeout_seconds: 0 });
    const { error } = await prime.ask("await new Promise(() => setTimeout(() => { throw new Error('bad row') }))");
    assert.equal(error, "the contract never finished, after it had an uncaught exception: bad row");
    assert.match((await prime.ask("await new Promise(() => setTimeout(() => process.exit(7)))")).error, /exit\(7\)/);
  });

  test("does not let the next job with its key start while its code goes on", async (t) => {
    const { prime, folder } = await evaluating(t, { order_by: "payload.key", contract_processes: 2 });
    for (const key of [2, 3]) await folder.started(prime.submit({ key, code: "await until('never')" }));
    const first = prime.submit({ key: 1, code: "setTimeout(() => process.exit(7)); await sleep(500)" });
    const { transactionId: second } = await prime.ask({ key: 1, code: "" });
    assert.deepEqual(notesOf(folder, first, second), [
      `start ${first}`,
      `end ${first}`,
      `start ${second}`,
      `end ${second}`,
    ]);
  });

  test("does not get a bystander killed for computing, nor hold up new work behind it", async (t) => {
    const { prime, folder, agent } = await evaluating(t);
    const busy = prime.submit("await until('compute'); while (!fs.existsSync('go'));");
    await prime.ask("Promise.reject(new Error('webhook down')); await sleep(50)");
    await agent.says(/restarting it/);
    folder.write("compute");
    const next = await prime.ask("");
    folder.write("go");
    assert.notEqual((await prime.answerTo(busy)).result, next.result);
    assert.equal(folder.starts.length, 3);
  });

  test("makes new work wait, and says so, if the contract cannot be loaded beside its old process", async (t) => {
    const lock = "fs.mkdirSync('lock'); process.on('exit', () => fs.rmdirSync('lock'));";
    const { prime, folder, agent } = await evaluating(t, {}, { "process.js": EVALUATOR["process.js"] + lock });
    prime.submit("Promise.reject(new Error('webhook down')); await until('go')");
    await agent.says(/cannot be started while its old process finishes/);
    folder.write("go");
    assert.equal((await prime.ask("")).error, "");
    assert.doesNotMatch(agent.output, /contract.unavailable/);
  });

  test("fails nobody who was merely alone when an earlier transaction's timer crashed the process", async (t) => {
    const { prime, folder } = await evaluating(t);
    const crashLater = "until('crash').then(() => { fs.rmSync('crash'); process.kill(process.pid, 'SIGKILL') });";
    const ids = [`await until('go'); ${crashLater}`, "await until('go'); await sleep(300)"].map((code) =>
      prime.submit(code),
    );
    await folder.started(ids[1]);
    process.kill(Number(folder.notes[0][2]), "SIGKILL");
    await until(() => folder.starts.length === 3);
    folder.write("go");
    await until(() => folder.starts.length === 4);
    folder.write("crash");
    await prime.drained();
    assert.deepEqual(
      [prime.answers.map(({ error }) => error), folder.starts],
      [
        ["", ""],
        [...ids, ...ids],
      ],
    );
  });

  test("that ends every new process at once makes the agent unready", async (t) => {
    const source = "setTimeout(() => { throw new Error('no database') }, 100); export default () => ({ data: 1 });";
    const { agent } = await evaluating(t, { http_listen: "127.0.0.1:0" }, { "process.js": source });
    const get = await httpOf(agent);
    await until(async () => /does not stay up.*no database/.test(await (await get("/readyz")).text()));
  });
});

describe("a host's memory", { concurrency: 2 }, () => {
  const leaks = {
    module: [EVALUATOR, "(globalThis.kept ??= []).push(Buffer.alloc(4 << 20, 1))"],
    Python: [pythonEvaluator({ setUp: "kept = []" }), "kept.append(b'x' * (4 << 20))"],
  };
  for (const [kind, [files, code]] of Object.entries(leaks)) {
    test(`is given back between transactions when it leaks: ${kind}`, async (t) => {
      const { prime, folder, agent } = await evaluating(t, { contract_memory_mb: 250, num_workers: 4 }, files);
      const ids = Array.from({ length: 150 }, () => prime.submit(code));
      await prime.drained();
      assert.deepEqual([folder.starts.toSorted(), prime.answers.filter(({ error }) => error)], [ids.toSorted(), []]);
      assert.match(agent.output, /has grown to \d+ MB/);
    });
  }

  test("is given back when it leaks while the host is idle", async (t) => {
    const { prime, agent } = await evaluating(t, { contract_memory_mb: 400 });
    await prime.ask("globalThis.hoard = []; setInterval(() => hoard.push(Buffer.alloc(2 << 20, 1)), 20)");
    const [, cause] = await agent.says(/the contract (.*); restarting it/);
    assert.match(cause, /has grown to \d+ MB/);
  });

  test("may hold a large cache that is filled once", async (t) => {
    const { prime } = await evaluating(t, { contract_memory_mb: 400 });
    const code = "globalThis.cache ??= Buffer.alloc(220 << 20, 1)";
    assert.equal((await prime.ask(code)).result, (await prime.ask(code)).result);
  });
});

describe("a fault in Python", { concurrency: 3 }, () => {
  const ASYNC = pythonEvaluator({ isAsync: true });
  const waits = "while not os.path.exists('go'): await asyncio.sleep(0.01)";
  const leave = "async def leave(): sys.exit(4)\n";
  const faults = {
    "sys.exit in a task that is awaited": [`${leave}await asyncio.gather(leave())`, /sys.exit\(4\)/],
    "sys.exit in a task that is not": [
      `${leave}asyncio.create_task(leave())\nawait asyncio.sleep(60)`,
      /sys.exit\(4\)/,
    ],
    "sys.exit after the answer": ["asyncio.get_running_loop().call_later(0.05, sys.exit, 4)", /^$/],
    "a stopped loop": ["asyncio.get_running_loop().stop()\nawait asyncio.sleep(0.05)", /^$/],
    KeyboardInterrupt: ["raise KeyboardInterrupt", /^KeyboardInterrupt$/],
  };
  for (const [name, [code, error]] of Object.entries(faults)) {
    test(`harms no other transaction: ${name}`, async (t) => {
      const { prime, folder } = await evaluating(t, {}, ASYNC);
      const bystander = prime.submit(waits);
      assert.match((await prime.ask(code)).error, error);
      assert.equal((await prime.ask("await asyncio.sleep(0.2)")).error, "");
      folder.write("go");
      assert.deepEqual([(await prime.answerTo(bystander)).error, folder.starts.length], ["", 3]);
    });
  }

  const consumer = `async def consume():
    while True:
        job, done = await queue.get()
        done.set_result(job())
if not hasattr(sys, 'jobs'):
    sys.jobs = asyncio.Queue()
    sys.worker = asyncio.create_task(consume())
queue, done = sys.jobs, asyncio.get_running_loop().create_future()
`;
  const queued = (job) => `${consumer}await queue.put((lambda: ${job}, done))\nawait done\n`;

  test("that ends a task kept in a global is logged, and the host is replaced", async (t) => {
    const { prime } = await evaluating(t, { transaction_timeout_seconds: 2 }, ASYNC);
    assert.equal((await prime.ask(queued("1"))).error, "");
    assert.match((await prime.ask(queued("1 / 0"))).error, /timed out .* after it had an uncaught ZeroDivisionError/);
    assert.equal((await prime.ask(queued("1"))).error, "");
  });

  test("is not blamed on whoever started a shared queue", async (t) => {
    const { prime, folder } = await evaluating(t, { transaction_timeout_seconds: 3 }, ASYNC);
    const starter = prime.submit(`${queued("note('paid')")}await asyncio.sleep(1)`);
    await until(() => folder.read("runs.log").includes("paid"));
    const culprit = await prime.ask(queued("sys.exit(3)"));
    assert.match(culprit.error, /sys.exit\(3\)/);
    assert.equal((await prime.answerTo(starter)).error, "");
  });

  test("a stop is heard though every thread is computing", async (t) => {
    const { prime, folder, agent } = await evaluating(t, {}, pythonEvaluator({ isAsync: false }));
    for (let left = 300; left > 0; left--) prime.submit("for n in range(300_000): pass");
    await until(() => folder.starts.length >= 25);
    agent.child.kill("SIGTERM");
    await agent.says(/"stopping"/);
    const started = folder.starts.length;
    await agent.exited;
    // Each thread may have been started, and not have noted it yet.
    assert.ok(folder.starts.length <= started + 11, `${folder.starts.length - started} started after the stop began`);
  });

  test("that blocks the loop costs one error, and the host is replaced", async (t) => {
    const { prime, folder } = await evaluating(t, { transaction_timeout_seconds: 1 }, ASYNC);
    const ids = ["await asyncio.sleep(0.3)", "time.sleep(600)", "pass"].map((code) => prime.submit(code));
    await prime.drained();
    const failed = prime.answers.filter(({ error }) => error).map(({ transactionId }) => transactionId);
    assert.deepEqual([failed, folder.starts.filter((id) => id === ids[2]).length], [[ids[1]], 1]);
  });

  test("that blocks the loop outside any transaction makes the agent unready, until the host is replaced", async (t) => {
    const { prime, folder, agent } = await evaluating(
      t,
      { transaction_timeout_seconds: 5, http_listen: "127.0.0.1:0" },
      ASYNC,
    );
    await prime.ask("asyncio.get_running_loop().call_later(0.1, lambda: note('blocks') or time.sleep(600))");
    await until(() => folder.read("runs.log").includes("blocks"));
    const [id, get] = [prime.submit("pass"), await httpOf(agent)];
    await until(async () => /blocked outside any transaction/.test(await (await get("/readyz")).text()));
    assert.deepEqual([(await prime.answerTo(id)).error, (await get("/readyz")).status], ["", 200]);
  });

  const slowEnds = {
    "a finally block": "try: await asyncio.sleep(60)\nfinally:\n await asyncio.sleep(0.5)\n note('stopped')",
    "the finally block of a second task":
      "async def leg(s):\n try: await asyncio.sleep(60)\n finally:\n  await asyncio.sleep(s)\n  s and note('stopped')\nawait asyncio.gather(leg(0), leg(0.5))",
    "a process that it awaited":
      "await (await asyncio.create_subprocess_shell('sleep 1.5; echo stopped tx-1 >>runs.log')).wait()",
    "a thread that it awaited": "await asyncio.to_thread(lambda: time.sleep(1.5) or note('stopped'))",
  };
  for (const [name, code] of Object.entries(slowEnds)) {
    test(`that times out is answered only after ${name}`, async (t) => {
      const { prime, folder } = await evaluating(t, { transaction_timeout_seconds: 1 }, ASYNC);
      assert.match((await prime.ask(code)).error, /timed out/);
      assert.match(folder.read("runs.log"), /stopped/);
    });
  }

  test("that ends a thread is logged as an error, and named by the transaction that waited for it", async (t) => {
    const { prime, agent } = await evaluating(t, { transaction_timeout_seconds: 1 }, pythonEvaluator());
    const { error, logs } = await prime.ask("threading.Thread(target=lambda: 1 / 0).start()\nthreading.Event().wait()");
    assert.match(error, /timed out.*after it had an uncaught ZeroDivisionError/);
    assert.match(logs, /ZeroDivisionError/);
    await agent.says(/"level":"error".*ZeroDivisionError/);
  });
});
