// Runs the release's executables against the stand-in Prime. docs/platforms.md says what this does and does not show.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, before, describe, test } from "node:test";
import { Folder } from "../support/agent.mjs";
import { Platform } from "../support/platform.mjs";
import { fixture, Prime } from "../support/prime.mjs";
import { sleep, until } from "../support/wait.mjs";

const PLATFORMS = ["linux-x64", "linux-x64-musl", "linux-arm64", "linux-arm64-musl", "windows-x64"];

const COUNTER = `
import { appendFileSync, existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

export async function processTransaction(txJson, envVars, secrets, { state, step }) {
  const { header, payload } = JSON.parse(txJson);
  appendFileSync("runs.log", "start " + header.txn_id + "\\n");
  console.log("päivää", payload.add);
  const receipt = await step("charge", (key) => {
    appendFileSync("charges.log", key + "\\n");
    return key;
  });
  appendFileSync("runs.log", "charged " + header.txn_id + "\\n");
  if (payload.crash) process.kill(process.pid, "SIGKILL");
  if (payload.holdMb) globalThis.held = Buffer.alloc(payload.holdMb << 20, 1);
  if (payload.spin) for (;;);
  while (payload.waitFor && !existsSync(payload.waitFor)) await sleep(20);
  const total = ((await state.get("total")) ?? 0) + (payload.add ?? 0);
  await state.set("total", total);
  return { data: { total, receipt, echo: payload.echo, on: process.platform + "-" + process.arch } };
}`;

/** Its two formats share one counter only if both get the compiled code. */
const TYPED = {
  "process.ts": `
    import { count } from "@lib/count";
    import { Fee } from "fees";
    export async function processTransaction(_tx: string, _env: object, _secrets: object, { state, step }: any) {
      const fee: number = await step("price", () => Fee.Flat);
      await state.set("fees", ((await state.get("fees")) ?? 0n) + BigInt(fee));
      const { countAgain } = await import("./lib/again.mjs");
      return { data: { fees: Number(await state.get("fees")), counts: [count(), countAgain()] } };
    }`,
  "lib/count.ts": "let calls = 0; export const count = (): number => ++calls;",
  "lib/again.mts": 'import { count } from "./count.js"; export const countAgain = () => count();',
  "node_modules/fees/index.js": "exports.Fee = { Flat: 2 };",
  "tsconfig.json": JSON.stringify({ compilerOptions: { module: "nodenext", paths: { "@lib/*": ["./lib/*"] } } }),
};

/** Under QEMU on a busy machine, compiling TypeScript can take over a minute. */
const START_LIMIT_MS = 240_000;

function connected(prime, agent) {
  const check = () => prime.connected || (agent.status !== undefined && assert.fail(agent.output));
  return until(check, () => `a stream:\n${agent.output}`, START_LIMIT_MS);
}

for (const name of process.env.TEST_PLATFORMS?.split(" ") ?? PLATFORMS) {
  describe(name, () => {
    const platform = new Platform(name);
    const cleanUps = [];
    before(() => platform.prepare({ after: (cleanUp) => cleanUps.push(cleanUp) }));
    after(() => Promise.all(cleanUps.map((cleanUp) => cleanUp())));

    async function setUp(t, { files = { "process.js": COUNTER }, settings } = {}) {
      const prime = await Prime.start(t);
      const folder = new Folder(files).configure(prime.address, settings);
      const agent = platform.start(t, folder);
      await connected(prime, agent);
      return { prime, folder, agent };
    }

    async function resultOf(prime, payload) {
      const { error, result } = await prime.ask(payload);
      assert.equal(error, "");
      return result;
    }

    test("a JavaScript contract keeps state, takes a step, and has its output logged", async (t) => {
      const { prime } = await setUp(t);
      const first = await prime.ask({ add: 2 });
      assert.equal(first.error, "");
      assert.equal(first.result.on, name.replace("windows", "win32").replace("-musl", ""));
      assert.match(first.result.receipt, /^[\da-f-]{36}$/);
      assert.match(first.logs, /päivää 2/);
      for (let count = 0; count < 50; count++) prime.submit({ add: 1 });
      const echo = "é".repeat(500_000);
      const last = await resultOf(prime, { echo });
      assert.equal(last.total, 52);
      assert.ok(last.echo === echo);
    });

    test("a TypeScript contract is compiled by its tsconfig.json, and finds its packages", async (t) => {
      const { prime } = await setUp(t, { files: TYPED });
      await resultOf(prime, {});
      assert.deepEqual(await resultOf(prime, {}), { fees: 4, counts: [3, 4] });
    });

    // Wine puts every other test on Z:, which Bun treats differently.
    test("a contract runs over TLS from a folder with a space and an accent, on Windows from D:", async (t) => {
      const prime = await Prime.start(t, { cert: "server.pem" });
      const folder = new Folder().configure(prime.address, { use_tls: true, tls_cert_path: "ca.pem" });
      const files = {
        ...TYPED,
        "config.yaml": folder.read("config.yaml"),
        "ca.pem": readFileSync(fixture("tls/ca.pem")),
      };
      for (const [file, text] of Object.entries(files)) folder.write(`mon café/${file}`, text);
      const config = platform.isWindows
        ? `${platform.mountAsDrive(folder)}\\mon café\\config.yaml`
        : "mon café/config.yaml";
      await connected(prime, platform.start(t, folder, ["--config", config]));
      assert.deepEqual(await resultOf(prime, {}), { fees: 2, counts: [1, 2] });
    });

    test("init writes a project here, whose tests pass and leave a report", async (t) => {
      const folder = new Folder();
      await platform.run(t, folder, ["init"]);
      await platform.run(t, folder, ["test", "--junit", "report.xml"]);
      assert.match(folder.read("report.xml"), /failures="0"/);
    });

    test(`contract_memory_mb ${platform.isWindows ? "draws a warning" : "ends a host that passes it"}`, async (t) => {
      const { prime, agent } = await setUp(t, { settings: { contract_memory_mb: 400 } });
      if (platform.isWindows) await agent.says(/contract_memory_mb has no effect on Windows/);
      else assert.match((await prime.ask({ holdMb: 500, waitFor: "never" })).error, /more memory than/);
    });

    test("after a kill, a re-delivery is answered from the journal, and a step is not taken again", async (t) => {
      const { prime, folder, agent } = await setUp(t);
      prime.losing = true;
      const finished = prime.submit({ add: 2 });
      await until(() => prime.answers.length === 1);
      const cutOff = prime.submit({ add: 3, waitFor: "go" });
      await until(() => folder.read("runs.log").includes(`charged ${cutOff}`));
      await agent.stop("SIGKILL");
      await until(() => platform.hostsIn(folder).length === 0, "the host to end with its agent");

      prime.losing = false;
      folder.write("go");
      platform.start(t, folder);
      assert.equal((await prime.answerTo(finished)).resultJson, prime.answers[0].resultJson);
      assert.equal((await prime.answerTo(cutOff)).result.total, 5);
      assert.deepEqual(folder.starts, [finished, cutOff, cutOff]);
      assert.equal(folder.read("charges.log").split("\n").length, 3);
    });

    test("a crash and an endless loop each fail one transaction, and the next one runs", async (t) => {
      const { prime, folder } = await setUp(t, { settings: { transaction_timeout_seconds: 4 } });
      assert.match((await prime.ask({ add: 1, crash: true })).error, /was killed by SIGKILL|exited with status 1/);
      assert.match((await prime.ask({ add: 1, spin: true })).error, /timed out/);
      assert.equal((await resultOf(prime, { add: 2 })).total, 2);
      await until(() => platform.hostsIn(folder).length === 1, "the looping host to be ended");
    });

    test("status, reload, state, journal and backup work beside a running agent, and restore after it", async (t) => {
      const { prime, folder, agent } = await setUp(t);
      const run = (...args) => platform.run(t, folder, args);
      await resultOf(prime, { add: 2 });
      assert.match(await run("status"), /^ready/);
      assert.equal(await run("state", "get", "total", "--json"), "2\n");
      await run("journal", "verify");
      await run("backup", "copy.db");
      folder.write("process.js", COUNTER.replace("payload.add ?? 0", "payload.add * 10"));
      await run("reload");
      assert.equal((await resultOf(prime, { add: 2 })).total, 22);
      await platform.stop(agent);
      await run("restore", "copy.db", "--force");
      assert.equal(await run("state", "get", "total", "--json"), "2\n");
    });

    test("the agent finds Prime again after an outage", async (t) => {
      const { prime } = await setUp(t);
      prime.stop();
      await sleep(1000);
      await prime.start();
      assert.equal((await resultOf(prime, { add: 2 })).total, 2);
    });

    test("a second agent on the same journal is refused", async (t) => {
      const { folder } = await setUp(t);
      const second = platform.start(t, folder);
      assert.notEqual(await second.exited, 0);
      assert.match(second.output, /another agent/);
    });

    test("a stop answers the running transaction, ends the host, and exits with 0", async (t) => {
      const { prime, folder, agent } = await setUp(t);
      const id = prime.submit({ add: 2, waitFor: "go" });
      await folder.started(id);
      assert.equal(platform.hostsIn(folder).length, 1);
      const stopped = platform.stop(agent);
      await agent.says(/finishing what is running/);
      folder.write("go");
      assert.equal((await prime.answerTo(id)).result.total, 2);
      assert.equal(await stopped, 0);
      assert.deepEqual(platform.hostsIn(folder), []);
    });
  });
}
