import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { httpOf, PUPPET, setUp } from "../support/agent.mjs";
import { transactionJson } from "../support/prime.mjs";
import { until } from "../support/wait.mjs";

describe("a module contract", { concurrency: 3 }, () => {
  const layouts = {
    "the TypeScript template, with imports and node_modules": {
      "package.json": '{"dependencies": {"seven": "1.0.0"}}',
      "tsconfig.json": '{"compilerOptions": {"module": "commonjs"}}',
      "src/process.ts": `import seven from "seven"; import { Six, Shape } from "./six"; import { one } from "./one.js";
        export async function processTransaction(): Promise<Shape> { return { data: seven * Six.Value * one }; }`,
      "src/six.ts": "export enum Six { Value = 6 }\nexport interface Shape { data: number }",
      "src/one.ts": "export const one: number = 1;",
      "node_modules/seven/package.json": '{"name": "seven", "version": "1.0.0", "main": "main.js"}',
      "node_modules/seven/main.js": "module.exports = 7;",
    },
    "the JavaScript template, in CommonJS": {
      "package.json": "{}",
      "src/process.js": 'const n = require("./n"); module.exports = { processTransaction: async () => ({ data: n }) };',
      "src/n.js": "module.exports = 42;",
    },
    "one that forks": {
      "process.js": `const { fork } = require("node:child_process");
        module.exports = () => new Promise((done) => fork(__dirname + "/child.cjs").on("message", (data) => done({ data })));`,
      "child.cjs": "process.send(42, () => process.disconnect());",
    },
    "CommonJS with no package.json": { "process.js": "module.exports = () => ({ data: 42 });" },
    "an export named process": { "process.js": "export const process = () => ({ data: 42 });" },
    "a default export": { "process.ts": "export default () => ({ data: 42 as number });" },
  };
  for (const [name, files] of Object.entries(layouts)) {
    test(`is found and run: ${name}`, async (t) => {
      const { prime, agent } = await setUp(t, { files });
      await agent.says(/started/);
      assert.equal((await prime.ask()).resultJson, "42");
    });
  }

  const unloadable = {
    "a syntax error": [
      { "process.ts": "export default () => {\n  let = = 1;\n};" },
      /process.ts cannot be loaded[\s\S]*(process.ts:2:|\n2 \|)/,
    ],
    "a missing import": [{ "process.js": 'import "./nowhere.js";' }, /cannot be loaded.*nowhere/],
    "no function": [{ "process.js": "export const other = 1;" }, /must export a function named processTransaction/],
    "two candidates": [{ "process.js": "", "process.py": "" }, /process.js and process.py could each be the contract/],
    "no contract": [{}, /no contract in .*looked for src\/process.ts/],
  };
  for (const [name, [files, message]] of Object.entries(unloadable)) {
    test(`stops the start on ${name}`, async (t) => {
      const { prime, agent } = await setUp(t, { files });
      assert.equal(await agent.exited, 78);
      assert.match(agent.stderr, message);
      assert.equal(prime.streams.length, 0);
    });
  }

  test("gets the transaction byte for byte, and each transaction's own variables", async (t) => {
    const { prime } = await setUp(t);
    const json = '{ "payload" : {"tell":true, "n": 1.10, "é": "\\u00e9😀"},\n "extra": 12345678901234567890 }';
    const envs = [{ A: "1", B: "2" }, { B: "2", A: "1" }, { A: "1", B: "3" }, {}];
    const answers = await Promise.all(envs.map((env) => prime.ask({}, { json, env })));
    assert.deepEqual(
      answers.map(({ result }) => [result.txJson, result.envVars]),
      envs.map((env) => [json, env]),
    );
  });

  test("runs num_workers at once, in order of arrival, each with its own logs", async (t) => {
    const { prime, folder } = await setUp(t, { settings: { num_workers: 3 } });
    const ids = Array.from({ length: 20 }, (_, i) =>
      prime.submit({ until: "go", log: `before ${i}`, sleep: i % 4, logAfter: `after ${i}` }),
    );
    await folder.started(ids[2]);
    folder.write("go");
    const answers = await Promise.all(ids.map((id) => prime.answerTo(id)));
    assert.deepEqual(folder.starts, ids);
    assert.equal(Math.max(...answers.map(({ result }) => result.others)), 2);
    assert.deepEqual(
      answers.map(({ logs }) => logs),
      ids.map((_, i) => `before ${i}\nafter ${i}\n`),
    );
  });

  test("is spread over contract_processes, within num_workers in all", async (t) => {
    const { prime, folder } = await setUp(t, { settings: { num_workers: 4, contract_processes: 2 } });
    const ids = Array.from({ length: 8 }, () => prime.submit({ until: "go" }));
    await until(() => folder.starts.length >= 4);
    assert.deepEqual(folder.starts.toSorted(), ids.slice(0, 4));
    folder.write("go");
    await prime.drained();
    assert.equal(new Set(prime.answers.map(({ result }) => result.pid)).size, 2);
  });

  test("turns every bad result into an error that says what was expected, on one stream", async (t) => {
    const { prime } = await setUp(t);
    const cases = [
      [{ act: "throw" }, /^told to throw$/],
      [{ act: "big", bytes: 5 << 20 }, /5242882 bytes.*max_response_bytes/],
      [{ act: "big", bytes: (4 << 20) - 10 }, /max_response_bytes/],
      [{ act: "circular" }, /cannot be written as JSON.*(cyclic|circular)/i],
      [{ act: "raw" }, /gave undefined; expected an object with data, outputToChain and error/],
      [{ act: "raw", value: { total: 1 } }, /none of the keys/],
      [{ act: "raw", value: { data: 1, outputToChain: "yes" } }, /expected true or false/],
    ];
    for (const [payload, message] of cases) assert.match((await prime.ask(payload)).error, message);
    assert.equal((await prime.ask({ act: "bigint" })).resultJson, '{"n":1208925819614629174706176}');
    assert.equal((await prime.ask({ act: "noise" })).result, "quiet");
    assert.equal(prime.streams.length, 1);
  });

  test("may write to the standard streams in any way, and handle stray rejections itself", async (t) => {
    const source = `import { writeFileSync } from "node:fs"; import { Readable } from "node:stream"; import { once } from "node:events";
      process.on("unhandledRejection", () => {});
      export default async () => {
        Promise.reject(new Error("mine"));
        process.stdout.write("a\\n");
        console.warn("%s %d", "b", 1, { c: 2 });
        await once(Readable.from(["d\\n"]).on("error", () => {}).on("data", (text) => process.stderr.write(Buffer.from(text))), "end");
        const piped = Readable.from(["e\\n"]);
        piped.pipe(process.stdout);
        await once(piped, "end");
        writeFileSync("/dev/stderr", "past the capture\\n");
        return { data: process.stdout.fd };
      };`;
    const { prime, agent } = await setUp(t, { files: { "process.js": source } });
    for (const { logs, result } of [await prime.ask(), await prime.ask()])
      assert.deepEqual([logs, result], ["a\nb 1 { c: 2 }\nd\ne\n", 1]);
    await agent.says(/contract: past the capture/);
  });

  test("has its logs cut cleanly, and made well-formed", async (t) => {
    const { prime } = await setUp(t, { settings: { max_log_bytes: 101 } });
    assert.match((await prime.ask({ log: "😀".repeat(100) })).logs, /^(😀)+\n\[cut: .*\]$/u);
    assert.equal((await prime.ask({ log: "a\ud800b\0c" })).logs, "a\ufffdb\0c\n");
    assert.equal(prime.streams.length, 1);
  });

  test("is not given a transaction past max_transaction_bytes", async (t) => {
    const { prime, folder } = await setUp(t, { settings: { max_transaction_bytes: 1000 } });
    assert.match((await prime.ask({ memo: "x".repeat(1000) })).error, /over max_transaction_bytes \(1000\)/);
    const { transactionId } = await prime.ask();
    assert.deepEqual([folder.starts, prime.streams.length], [[transactionId], 1]);
  });

  test("says loudly when a message is past the stream's ceiling", async (t) => {
    const { prime, agent } = await setUp(t, { settings: { reconnect_delay_seconds: 600 } });
    prime.submit({}, { json: transactionJson("huge", "x".repeat(65 << 20)) });
    await agent.says(/"level":"error".*THE CONTRACT IS BLOCKED/);
  });

  const deaths = {
    "an endless loop": ["loop", /timed out after 2 s/],
    "a promise that never settles": ["hang", /timed out after 2 s/],
    "process.exit": ["exit", /called process.exit\(3\)/],
    "a segfault": ["segfault", /killed by SIG(SEGV|ILL|TRAP|ABRT)/],
    "growth past contract_memory_mb": ["hog", /more memory than contract_memory_mb \(300\)/],
  };
  for (const [name, [act, message]] of Object.entries(deaths)) {
    test(`costs one error on ${name}, and fails no bystander`, async (t) => {
      const timeout = act === "loop" || act === "hang" ? 2 : 60;
      const { prime } = await setUp(t, {
        settings: { transaction_timeout_seconds: timeout, contract_memory_mb: 300, num_workers: 3 },
      });
      const ids = [{ sleep: 700 }, { sleep: 700 }, { act, sleep: 50 }, {}, {}].map((payload) => prime.submit(payload));
      await prime.drained();
      await prime.ask();
      const failures = prime.answers.filter(({ error }) => error);
      assert.deepEqual(
        failures.map(({ transactionId }) => transactionId),
        [ids[2]],
      );
      assert.match(failures[0].error, message);
      assert.deepEqual([prime.answers.length, prime.streams.length], [6, 1]);
    });
  }

  test("runs bystanders again one at a time, with attempt raised, when the culprit is unknown", async (t) => {
    const { prime, folder } = await setUp(t);
    const done = await prime.ask();
    const ids = [1, 2, 3].map(() => prime.submit({ until: "go", sleep: 50 }));
    await folder.started(ids[2]);
    process.kill(done.result.pid, "SIGKILL");
    await until(() => folder.starts.length === 5);
    folder.write("go");
    const answers = await Promise.all(ids.map((id) => prime.answerTo(id)));
    assert.deepEqual(
      answers.map(({ result }) => [result.attempt, result.others]),
      [
        [2, 0],
        [2, 0],
        [2, 0],
      ],
    );
    assert.deepEqual(folder.starts, [done.transactionId, ...ids, ...ids]);
  });

  test("never runs a finished transaction again when the next one blocks the process", async (t) => {
    const { prime, folder } = await setUp(t, { settings: { transaction_timeout_seconds: 1 } });
    const ids = [{}, {}, {}, { act: "loop", log: "before the loop" }, {}].map((payload) => prime.submit(payload));
    await prime.drained();
    assert.deepEqual(folder.starts, ids);
    assert.equal((await prime.answerTo(ids[3])).logs, "before the loop\n");
  });

  test("keeps its process when it heeds the abort signal", async (t) => {
    const { prime } = await setUp(t, { settings: { transaction_timeout_seconds: 1 } });
    const before = await prime.ask();
    const { error, logs } = await prime.ask({ act: "heed" });
    assert.match(error, /timed out/);
    assert.deepEqual([logs, (await prime.ask()).result.pid], ["aborted: TimeoutError\n", before.result.pid]);
  });

  test("finishes its other work before it is replaced, if it still responds", async (t) => {
    const { prime, folder } = await setUp(t, { settings: { transaction_timeout_seconds: 5 } });
    await folder.started(prime.submit({ act: "hang" }));
    await prime.ask({ sleep: 3500 });
    const bystander = await prime.ask({ sleep: 3500 });
    const next = await prime.ask();
    assert.deepEqual([bystander.result.attempt, next.result.pid === bystander.result.pid], [1, false]);
  });

  test("leaves the backlog on Prime while it cannot be started, and says why", async (t) => {
    const { prime, folder, agent } = await setUp(t, { settings: { http_listen: "127.0.0.1:0" } });
    const { pid } = (await prime.ask()).result;
    folder.write("process.js", "throw new Error('half deployed');");
    process.kill(pid, "SIGKILL");
    await agent.says(/cannot be started.*half deployed/);
    const id = prime.submit();
    const ready = await (await httpOf(agent))("/readyz");
    assert.deepEqual([ready.status, /half deployed/.test(await ready.text()), prime.answers.length], [503, true, 1]);
    folder.write("process.js", PUPPET["process.js"]);
    assert.equal((await prime.answerTo(id)).error, "");
    assert.equal(prime.streams.length, 1);
  });
});
