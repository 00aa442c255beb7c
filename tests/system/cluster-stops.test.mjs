import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { run } from "../support/agent.mjs";
import { setUpCluster } from "../support/cluster.mjs";
import { sleep, until } from "../support/wait.mjs";

const CONTRACT = `import { appendFileSync, existsSync } from "node:fs";
  import { setTimeout as sleep } from "node:timers/promises";
  export async function process(tx, _env, _secrets, { state, step, attempt, transactionId }) {
    const { hasStep, until, throws, counts } = JSON.parse(tx).payload;
    if (hasStep) await step("first", () => attempt);
    appendFileSync("runs.log", "start " + transactionId + " " + attempt + "\\n");
    while (until && !existsSync(until)) await sleep(10);
    if (throws) throw new Error("thrown by " + attempt);
    if (counts) await state.set("n", ((await state.get("n")) ?? 0) + 1);
    return { data: attempt };
  }`;

const setUp = (t, settings) => setUpCluster(t, { files: { "process.js": CONTRACT }, settings });
const attemptsOf = (folder, id) =>
  folder.notes.flatMap(([, started, attempt]) => (started === id ? Number(attempt) : []));

describe("stops and restarts in a cluster", { concurrency: 4 }, () => {
  test("a stopping worker hands back the attempts that wait for a resting job", async (t) => {
    const settings = { max_attempts: 2, retry_delay_seconds: 600, max_retry_delay_seconds: 600 };
    const { prime, folder, startWorker } = await setUp(t, settings);
    const worker = startWorker("--shutdown-grace-seconds=0");
    const [resting, ...waiters] = [{ throws: true }, { counts: true }, { counts: true }].map((one) =>
      prime.submit(one),
    );
    await until(() => folder.starts.length === 3);
    assert.equal(await worker.stop(), 0);
    startWorker();
    assert.equal((await run(t, folder, ["cancel", resting])).status, 0);
    for (const id of waiters)
      assert.deepEqual([(await prime.answerTo(id)).error, attemptsOf(folder, id)], ["", [1, 2]]);
  });

  test("a stopping worker keeps an attempt that waits for a running job", async (t) => {
    const { prime, folder, startWorker } = await setUp(t);
    startWorker("--num-workers=1");
    await folder.started(prime.submit({ until: "go" }));
    const worker = startWorker();
    const waiter = prime.submit({ counts: true });
    await folder.started(waiter);
    const stopped = worker.stop();
    await sleep(4000);
    folder.write("go");
    assert.deepEqual([await stopped, (await prime.answerTo(waiter)).error, folder.starts.length], [0, "", 2]);
  });

  test("work that outlasts a worker's grace has not lost a worker, however often that happens", async (t) => {
    const { prime, folder, agent, startWorker } = await setUp(t, { shutdown_grace_seconds: 1 });
    const id = prime.submit({ until: "go" });
    for (const starts of [1, 2, 3]) {
      const worker = startWorker();
      await until(() => folder.starts.length === starts);
      await worker.stop();
    }
    folder.write("go");
    startWorker();
    assert.equal((await prime.answerTo(id)).result, 4);
    assert.doesNotMatch(agent.output, /counts as dead/);
    assert.match((await run(t, folder, ["journal", "show", id])).stdout, /its worker was stopped/);
  });

  test("an attempt that has stored a step keeps its number under the next agent", async (t) => {
    const { prime, folder, agent, startAgent, startWorker } = await setUp(t, {
      max_attempts: 2,
      retry_delay_seconds: 0.02,
    });
    startWorker();
    const id = prime.submit({ hasStep: true, until: "go", throws: true });
    await folder.started(id);
    await agent.stop("SIGKILL");
    startAgent();
    folder.write("go");
    const { logs } = await prime.answerTo(id);
    assert.deepEqual(attemptsOf(folder, id), [1, 2]);
    assert.match(logs, /attempt 1 failed: .*thrown by 1.*attempt 2 failed: .*thrown by 2/s);
  });

  test("a worker and then the agent warn when they stop with a result that cannot be recorded", async (t) => {
    const { prime, folder, agent, startAgent, startWorker } = await setUp(t);
    const worker = startWorker();
    await folder.started(prime.submit({ until: "go" }));
    await agent.stop("SIGKILL");
    prime.stop();
    const next = startAgent();
    await next.says(/the contract can run/);
    folder.write("go");
    await worker.stop();
    await next.stop();
    assert.match(worker.output, /1 result\(s\) wait for Prime/);
    assert.match(next.output, /1 result\(s\) are lost/);
  });

  test("the record of a transaction that is cancelled on a worker has the contract's version", async (t) => {
    const { prime, folder, startWorker } = await setUp(t);
    startWorker();
    const id = prime.submit({ until: "never" });
    await folder.started(id);
    // The version comes with the worker's next beat.
    await sleep(2500);
    await run(t, folder, ["cancel", id]);
    const record = JSON.parse((await run(t, folder, ["journal", "show", "--json", id])).stdout);
    assert.match(record.contract_version, /^[\da-f]{12}$/);
  });
});
