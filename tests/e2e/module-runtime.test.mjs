import assert from "node:assert/strict";
import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { chmodSync } from "node:fs";
import { createServer } from "node:http";
import { describe, test } from "node:test";
import { CLEAN_ENV, Folder, ON_DENO, ON_NODE, run, setUp } from "../support/agent.mjs";
import { Prime } from "../support/prime.mjs";

const ON_BUN = !ON_DENO && !ON_NODE;

/** A contract that runs each payload as the body of an async function. */
const EVALUATOR = {
  "process.js": `const AsyncFunction = (async () => {}).constructor;
    module.exports = (tx) => new AsyncFunction("require", JSON.parse(tx).payload)(require);`,
};

async function serving(t, text) {
  const server = createServer((_request, response) => response.end(text)).listen(0, "127.0.0.1");
  t.after(() => server.close());
  await once(server, "listening");
  return `http://127.0.0.1:${server.address().port}`;
}

describe("a module contract's runtime", { concurrency: 2 }, () => {
  test("adds no variable or global, and reads no .env", async (t) => {
    const source = `export default () => ({ data: { mode: process.env.NODE_ENV ?? null, names: Object.keys(process.env),
      globals: ["require", "module", "fs", "__dirname"].filter((name) => name in globalThis) } });`;
    const files = { "process.js": source, ".env": "FROM_DOTENV=1" };
    const { result } = await (await setUp(t, { files, env: { NODE_ENV: undefined } })).prime.ask();
    assert.deepEqual(
      { ...result, names: result.names.filter((name) => !(name in CLEAN_ENV)) },
      { mode: null, names: [], globals: [] },
    );
  });

  test("is what process.execPath starts, through a shell too", async (t) => {
    const { prime } = await setUp(t, { files: { ...EVALUATOR, "sum.cjs": "console.log(String(40 + 2));" } });
    const { result } = await prime.ask(`const { execFileSync, execSync } = require("node:child_process");
      return { data: [execFileSync(process.execPath, ["sum.cjs"]), execSync(process.execPath + " sum.cjs")].map(Number) };`);
    assert.deepEqual(result, [42, 42]);
  });

  test("sends loopback requests to no proxy, and leaves the proxy variables as they were", async (t) => {
    const [proxy, sidecar] = [await serving(t, "proxy"), await serving(t, "sidecar")];
    const { prime } = await setUp(t, { files: EVALUATOR, env: { HTTP_PROXY: proxy } });
    const { result } = await prime.ask(`const url = "${sidecar}";
      const fetched = [url, new Request(url), url.replace("127.0.0.1", "localhost")].map(async (to) => (await fetch(to)).text());
      const got = new Promise((done) => require("node:http").get(url, (reply) => reply.on("data", (text) => done(String(text)))));
      return { data: [...await Promise.all([...fetched, got]), process.env.HTTP_PROXY, process.env.NO_PROXY ?? null] };`);
    assert.deepEqual(result, ["sidecar", "sidecar", "sidecar", "sidecar", proxy, null]);
  });

  test("sends a fork's loopback requests to no proxy", async (t) => {
    const [proxy, sidecar] = [await serving(t, "proxy"), await serving(t, "sidecar")];
    const child = `fetch("${sidecar}").then((reply) => reply.text()).then((text) => process.send(text, () => process.exit()));`;
    const { prime } = await setUp(t, { files: { ...EVALUATOR, "child.cjs": child }, env: { HTTP_PROXY: proxy } });
    const { result } = await prime.ask(`const child = require("node:child_process").fork("child.cjs");
      return { data: await new Promise((done) => child.on("message", done)) };`);
    assert.equal(result, "sidecar");
  });

  test("loads an installed undici, or says at the start and in doctor that it does not", async (t) => {
    const files = { ...EVALUATOR, "node_modules/undici/index.js": "exports.installed = true;" };
    const { prime, agent } = await setUp(t, { files });
    const { result } = await prime.ask('return { data: require("undici").installed ?? false };');
    const doctor = await run(t, new Folder(files).configure((await Prime.start(t)).address), ["doctor"]);
    const warning = /warn.*in place of the installed undici.*contract_runtime: node/;
    assert.deepEqual([result, warning.test(agent.stderr), warning.test(doctor.stdout)], [!ON_BUN, ON_BUN, ON_BUN]);
  });

  test("has each algorithm, or names contract_runtime", async (t) => {
    const { prime } = await setUp(t, { files: EVALUATOR });
    const { privateKey, publicKey } = generateKeyPairSync("ec", { namedCurve: "secp256k1" });
    const pem = (key, type) => JSON.stringify(key.export({ type, format: "pem" }));
    const der = (key, type) =>
      `{ key: Buffer.from("${key.export({ type, format: "der" }).toString("hex")}", "hex"), format: "der", type: "${type}" }`;
    for (const call of [
      ...["sec1", "pkcs8"].flatMap((type) => [
        `createPrivateKey(${pem(privateKey, type)})`,
        `createPrivateKey(${der(privateKey, type)})`,
        `sign("sha256", Buffer.alloc(1), ${pem(privateKey, type)})`,
      ]),
      `createPublicKey(${pem(publicKey, "spki")})`,
      `createPublicKey(${der(publicKey, "spki")})`,
      `createPublicKey({ key: ${JSON.stringify(publicKey.export({ format: "jwk" }))}, format: "jwk" })`,
      `ECDH.convertKey("${publicKey.export({ type: "spki", format: "der" }).subarray(-65).toString("hex")}", "secp256k1", "hex")`,
      'generateKeyPairSync("ec", { namedCurve: "secp256k1" })',
      'createECDH("secp256k1")',
      'generateKeyPairSync("ec", { namedCurve: "brainpoolP256r1" })',
      'generateKeyPairSync("ed448")',
      'createCipheriv("chacha20-poly1305", Buffer.alloc(32), Buffer.alloc(12), { authTagLength: 16 })',
      'createHmac("sm3", "key")',
    ]) {
      for (const handling of ["throw error", "return { error: error.message }"]) {
        const code = `try { require("node:crypto").${call}; return { data: 1 }; } catch (error) { ${handling}; }`;
        assert.match((await prime.ask(code)).error, ON_NODE ? /^$/ : /^$|contract_runtime: node/, call);
      }
    }
  });

  test("names contract_runtime when it is built in and cannot load an addon", async (t) => {
    const { agent } = await setUp(t, { files: { "process.js": 'require("./addon.node");', "addon.node": "no code" } });
    assert.equal(await agent.exited, 78);
    assert.equal(/contract_runtime: node/.test(agent.stderr), !ON_NODE, agent.stderr);
  });

  test("keeps a thread's messages until the thread listens", async (t) => {
    const slow = `import { parentPort } from "node:worker_threads";
      await new Promise((done) => setTimeout(done, 200));
      parentPort.postMessage(await new Promise((done) => parentPort.once("message", done)));`;
    const settings = { transaction_timeout_seconds: 10 };
    const { prime } = await setUp(t, { files: { ...EVALUATOR, "slow.mjs": slow }, settings });
    const { result } = await prime.ask(`const worker = new (require("node:worker_threads").Worker)("./slow.mjs");
      worker.postMessage("early");
      return { data: await require("node:events").once(worker, "message") };`);
    assert.deepEqual(result, ["early"]);
  });

  test("may be Node, whatever runs the agent", async (t) => {
    const files = { "process.ts": "export default () => ({ data: process.execPath as string });" };
    const { prime } = await setUp(t, { files, settings: { contract_runtime: process.execPath } });
    assert.equal((await prime.ask()).result, process.execPath);
  });

  const unusable = {
    missing: ["./nowhere/node", /contract_runtime: there is no program at .*nowhere\/node/],
    "too old": ["./old", /old is Node 16.20.2, which is too old; install Node 18 or later/],
    "another program": ["/bin/true", /\/bin\/true is not Node/],
    mistyped: ["nodejs", /contract_runtime must be built-in, node, or the path of a Node/],
  };
  for (const [name, [contract_runtime, message]] of Object.entries(unusable)) {
    test(`stops the start if it is ${name}`, async (t) => {
      const folder = new Folder({ ...EVALUATOR, old: "#!/bin/sh\necho node 16.20.2 undefined" });
      chmodSync(folder.at("old"), 0o755);
      const { status, stderr } = await run(t, folder.configure("127.0.0.1:1", { contract_runtime }), ["run"]);
      assert.equal(status, 78);
      assert.match(stderr, message);
    });
  }
});

describe("a module contract's logs", { concurrency: 2 }, () => {
  test("hold causes and gathered errors, while the error keeps its text", async (t) => {
    const { prime } = await setUp(t, { files: EVALUATOR });
    const { error, logs } = await prime.ask(`const all = new AggregateError([new Error("visa"), "amex"], "no card");
      throw new Error("payment failed", { cause: all });`);
    assert.equal(error, "payment failed");
    assert.match(logs, /payment failed.*Caused by: AggregateError: no card.*1 of 2: Error: visa.*2 of 2: amex/s);
  });

  test("name what JSON loses", async (t) => {
    const { prime } = await setUp(t, { files: EVALUATOR });
    const { resultJson, logs } = await prime.ask('console.log("hi"); return { data: { total: NaN, n: 2n ** 70n } };');
    assert.equal(resultJson, '{"total":null,"n":1180591620717411303424}');
    assert.equal(logs, "hi\nwarning: data.total is NaN, which JSON writes as null\n");
  });

  test("name a Headers and a URLSearchParams in data", async (t) => {
    const { prime } = await setUp(t, { files: EVALUATOR });
    const { logs } = await prime.ask('return { data: [new Headers({ a: "1" }), new URLSearchParams("a=1")] };');
    assert.match(logs, /^warning: data\[0\] is a Headers.*\nwarning: data\[1\] is a URLSearchParams.*\n$/);
  });

  test("hold the cause and the properties of whatever is thrown, in a thread too", async (t) => {
    const failing = 'throw Object.assign(new Error("declined", { cause: new Error("no card") }), { code: "E_CARD" });';
    const { prime } = await setUp(t, { files: { ...EVALUATOR, "fail.cjs": failing } });
    const inThread =
      'await require("node:events").once(new (require("node:worker_threads").Worker)("./fail.cjs"), "exit");';
    const plain = 'throw { message: "declined", code: "E_CARD", cause: new Error("no card") };';
    for (const code of [failing, inThread, plain]) {
      const { error, logs } = await prime.ask(code);
      assert.match(error, /declined/);
      assert.match(logs, /declined.*E_CARD.*Caused by: Error: no card/s, code);
    }
  });

  test("hold what each of several transactions pipes to process.stdout, and the pipelines end", async (t) => {
    const { prime, agent } = await setUp(t, { files: EVALUATOR, settings: { transaction_timeout_seconds: 3 } });
    const piping = (
      n,
    ) => `async function* lines() { yield "${n}"; await new Promise((done) => setTimeout(done, ${n} * 10)); yield "!"; }
      const { Readable, promises: { pipeline } } = require("node:stream");
      await pipeline(Readable.from(lines()), process.stdout);
      await pipeline(lines, process.stderr);
      await pipeline(Readable.from([]), process.stdout);
      await new Promise((done) => process.stdout.end(".", done));
      return { data: 1 };`;
    const numbers = Array.from({ length: 15 }, (_, n) => n);
    const answers = await Promise.all(numbers.map((n) => prime.ask(piping(n))));
    assert.deepEqual(
      answers.map(({ error, logs }) => error + logs),
      numbers.map((n) => `${n}!${n}!.`),
    );
    assert.doesNotMatch(agent.stderr, /MaxListeners/);
  });

  test("hold what is written by functions that were imported by name", async (t) => {
    const source = `import { write, writeFileSync, writeSync } from "node:fs"; import { stdout } from "node:process";
      import { log } from "node:console";
      export default async () => {
        writeSync(1, "a"); await new Promise((done) => write(2, "b", done)); writeFileSync(1, "c"); stdout.write("d"); log("e");
        return { data: 1 };
      };`;
    const { prime } = await setUp(t, { files: { "process.js": source } });
    assert.equal((await prime.ask()).logs, "abcde\n");
  });

  test("hold what a logger writes to descriptor 1", async (t) => {
    const { prime } = await setUp(t, { files: EVALUATOR });
    const { result, logs } = await prime.ask(`const fs = require("fs");
      const sizes = [fs.writeSync(1, "é\\n", "utf8"), await new Promise((done) => fs.write(1, Buffer.from("b\\n"), (_, n) => done(n)))];
      return { data: sizes };`);
    assert.deepEqual([result, logs], [[3, 2], "é\nb\n"]);
  });

  const WORK = `const { parentPort, workerData } = require("node:worker_threads");
    parentPort.on("message", (name) => {
      console.log("paying", name); console.error(workerData); process.stdout.write("paid\\n");
      parentPort.postMessage(name);
    });`;
  for (const [name, entry] of Object.entries({
    "a file": '"./work.cjs", {',
    text: `${JSON.stringify(WORK)}, { eval: true,`,
  })) {
    test(`hold the output of a thread that it starts or posts to, made from ${name}`, async (t) => {
      const { prime } = await setUp(t, { files: { ...EVALUATOR, "work.cjs": WORK } });
      for (const payee of ["alice", "bob"]) {
        const { result, logs } = await prime.ask(`const { Worker } = require("node:worker_threads");
          globalThis.kept ??= new Worker(${entry} workerData: "data" });
          kept.postMessage("${payee}");
          return { data: await require("node:events").once(kept, "message") };`);
        assert.deepEqual([result, logs], [[payee], `paying ${payee}\ndata\npaid\n`]);
      }
    });
  }

  test("leave to the agent's log the output of a thread that two transactions use at once", async (t) => {
    const { prime, agent } = await setUp(t, { files: { ...EVALUATOR, "work.cjs": WORK } });
    await prime.ask(`globalThis.kept = new (require("node:worker_threads").Worker)("./work.cjs");
      globalThis.both = new Promise((done) => kept.on("message", (name) => name === "bob" && done()));
      return { data: 1 };`);
    const first = prime.submit('kept.postMessage("alice"); await both; return { data: 1 };');
    const second = await prime.ask('kept.postMessage("bob"); await both; return { data: 1 };');
    await agent.says(/contract: paying bob/);
    assert.doesNotMatch((await prime.answerTo(first)).logs + second.logs, /bob/);
  });

  test("leave a thread's output to a contract that asks for it", async (t) => {
    const { prime } = await setUp(t, { files: EVALUATOR });
    const { result, logs } = await prime.ask(`const { Worker } = require("node:worker_threads");
      const worker = new Worker('process.stdout.write("mine")', { eval: true, stdout: true });
      return { data: String(await require("node:events").once(worker.stdout, "data")) };`);
    assert.deepEqual([result, logs], ["mine", ""]);
  });
});
