import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { run, start } from "../support/agent.mjs";
import { runChaos } from "../support/chaos.mjs";
import { setUpCluster } from "../support/cluster.mjs";
import { startCollector } from "../support/collector.mjs";
import { payments } from "../support/payments.mjs";
import { STATE_MODULE, stateCalls } from "../support/state.mjs";
import { actionsIn, QUICK_RETRIES, STEP_KINDS, STEP_MODULE } from "../support/steps.mjs";
import { sleep, until } from "../support/wait.mjs";

const BOTH = { steps: "charge ship" };

async function setUp(t, { files } = STEP_MODULE, settings = {}, ...workerFlags) {
  const scene = await setUpCluster(t, { files, settings: { ...QUICK_RETRIES, ...settings } });
  return { ...scene, ...actionsIn(scene.folder), worker: scene.startWorker(...workerFlags) };
}

describe("steps and retries on cluster workers", { concurrency: 3 }, () => {
  for (const [name, kind] of Object.entries(STEP_KINDS)) {
    test(`a retry of a contract of the kind ${name} calls only the action that failed`, async (t) => {
      const { prime, folder, acts, keysOf } = await setUp(t, kind);
      folder.write("ship", "fail");
      const { transactionId, error } = await prime.ask(BOTH);
      assert.deepEqual([error, acts(), new Set(keysOf("ship")).size], ["", ["charge", "ship", "ship"], 1]);
      assert.equal((await prime.ask({ ...BOTH, mode: "refuse" })).error, "refused");
      assert.equal(folder.starts.length, 3);
      const record = JSON.parse((await run(t, folder, ["journal", "show", "--json", transactionId])).stdout);
      assert.match(record.contract_version, /^[\da-f]{12}$/);
    });
  }

  test("a stored step outlives its worker", async (t) => {
    const { prime, folder, worker, startWorker, acts, acted } = await setUp(t);
    folder.write("ship", "hold");
    const id = prime.submit(BOTH);
    await acted("ship");
    await worker.stop("SIGKILL");
    startWorker();
    await until(() => acts().length === 3);
    folder.write("ship");
    assert.deepEqual([(await prime.answerTo(id)).error, acts()], ["", ["charge", "ship", "ship"]]);
  });

  test("a second attempt goes on across kill -9 of the agent, and its wait for the next is outside its time", async (t) => {
    const { prime, folder, agent, startAgent, acts, acted } = await setUp(t, STEP_MODULE, {
      transaction_timeout_seconds: 3,
    });
    folder.write("first", "fail");
    folder.write("ship", "hold");
    const id = prime.submit({ steps: "first charge ship last" });
    await acted("ship");
    agent.child.kill("SIGKILL");
    folder.write("ship");
    await sleep(3500);
    startAgent();
    assert.equal((await prime.answerTo(id)).error, "");
    assert.deepEqual([acts(), folder.starts.length], [["first", "first", "charge", "ship", "last"], 2]);
  });

  test("a value that is larger than a NATS message is stored and given back", async (t) => {
    const contract = `export async function process(_tx, _env, _secrets, { step, attempt }) {
      const value = await step("large", () => String(attempt).repeat(1024 * 1024 - 2));
      if (attempt === 1) throw new Error("once more");
      return { data: [value.length, value[0], value.at(-1)] };
    }`;
    const { prime } = await setUp(t, { files: { "process.js": contract } });
    assert.deepEqual((await prime.ask()).result, [1024 * 1024 - 2, "1", "1"]);
  });

  test("a job that timed out runs again, though its own code and its waiters hold every slot", async (t) => {
    const contract = `export async function process(tx, _env, _secrets, { state, attempt }) {
      const n = ((await state.get("n")) ?? 0) + 1;
      if (JSON.parse(tx).payload.hangs && attempt === 1) await new Promise(() => {});
      await state.set("n", n);
      return { data: n };
    }`;
    const settings = { transaction_timeout_seconds: 1 };
    const { prime } = await setUp(t, { files: { "process.js": contract } }, settings, "--num-workers=2");
    const ids = [{ hangs: true }, {}, {}].map((payload) => prime.submit(payload));
    assert.deepEqual(await Promise.all(ids.map(async (id) => (await prime.answerTo(id)).result)), [1, 2, 3]);
  });

  test("cancel stops a transaction on its worker, and lets the next use the state", async (t) => {
    const { prime, folder } = await setUp(t, STATE_MODULE);
    const { submit, answerTo } = stateCalls(prime);
    const stuck = submit([
      ["add", "n", 100],
      ["until", "never"],
    ]);
    const next = submit([["add", "n", 1]]);
    await folder.started(next);
    assert.equal((await run(t, folder, ["cancel", stuck])).status, 0);
    assert.match(await answerTo(stuck), /cancelled/);
    assert.deepEqual([await answerTo(next), folder.starts], [[1], [stuck, next]]);
  });

  test("one trace covers the agent and the worker", async (t) => {
    const contract = `export async function process(_tx, _env, _secrets, { step, traceparent }) {
      return { error: await step("pay", () => traceparent) };
    }`;
    const collector = await startCollector(t);
    const { prime, folder, agent, worker } = await setUp(t, { files: { "process.js": contract } });
    await agent.stop("SIGKILL");
    start(t, folder, undefined, { env: collector.env });
    const { error } = await prime.ask({}, { id: "a" });
    const root = await collector.rootOf("a");
    const attempt = collector.childrenOf(root).find(({ name }) => name === "attempt");
    assert.equal(collector.outline(root), "wait, attempt(step pay), commit");
    assert.equal(error, `00-${root.traceId}-${attempt.id}-01`);
    await worker.says(new RegExp(`"trace_id":"${root.traceId}"`));
  });

  test("each order is charged once while the agent, workers and hosts are killed", async (t) => {
    const { faults } = await runChaos(t, { seed: 6, count: 600, kills: true, workload: payments(), workers: 2 });
    assert.equal(Object.keys(faults).length, 7);
  });
});
