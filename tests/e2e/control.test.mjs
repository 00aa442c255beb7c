// Seeing and steering a running agent: status, pause, resume and cancel.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { httpOf, run, setUp, start } from "../support/agent.mjs";
import { EVALUATOR } from "../support/evaluators.mjs";
import { STATE_KINDS, setUpState } from "../support/state.mjs";
import { setUpSteps } from "../support/steps.mjs";
import { sleep, until } from "../support/wait.mjs";

const CANCELLED = "the transaction was cancelled by the operator";
const statusOf = async (t, folder) => JSON.parse((await run(t, folder, ["status", "--json"])).stdout);

describe("the status", { concurrency: 3 }, () => {
  test("lists the oldest transactions, each with what it waits for", async (t) => {
    const settings = { num_workers: 3, order_by: "payload.key", http_listen: "127.0.0.1:0" };
    const { submit, folder, agent } = await setUpState(t, undefined, settings);
    const hold = [["until", "go"]];
    submit(hold, { key: "a" }, { id: "first" });
    submit([], { key: "a" }, { id: "same-key" });
    submit([["get", "b"]], {}, { id: "any-key" });
    for (let n = 0; n < 10; n++) submit(hold, { key: `k${n}` }, { id: `later${n}` });
    await until(async () => folder.starts.length === 3 && (await statusOf(t, folder)).state.waiting === 1);

    const { unanswered } = await statusOf(t, folder);
    assert.equal(unanswered.length, 10);
    assert.deepEqual(
      unanswered.slice(0, 5).map(({ transaction_id, attempt, waits_for }) => [transaction_id, attempt, waits_for]),
      [
        ["first", 1, "the contract"],
        ["same-key", 0, "first, which shares an order_by value"],
        ["any-key", 1, "same-key, which may touch the same state"],
        ["later0", 1, "the contract"],
        ["later1", 0, "a free slot"],
      ],
    );
    assert.match(
      (await run(t, folder, ["status"])).stdout,
      /^ {2}first +[\d.]+ m?s {2}attempt 1 +waits for the contract$/m,
    );
    const metrics = await (await (await httpOf(agent))("/metrics")).text();
    assert.ok(Number(/^prime_agent_oldest_unanswered_seconds (.*)/m.exec(metrics)[1]) >= unanswered[0].age_seconds);
  });

  test("does not blame num_workers for a process that is blocked", async (t) => {
    const { prime, folder } = await setUp(t, { files: EVALUATOR });
    await folder.started(prime.submit("while (!fs.existsSync('go'));"));
    prime.submit("1");
    const waits = async () => (await statusOf(t, folder)).unanswered.map(({ waits_for }) => waits_for);
    await until(async () => (await waits()).length === 2);
    assert.deepEqual(await waits(), ["the contract", "the contract's process to take it"]);
    folder.write("go", "");
  });

  test("and each record name the contract's version, which follows what its files hold", async (t) => {
    const main = 'export const process = async () => ({ data: (await import("./lib.js")).n });';
    const files = { "process.js": main, "lib.js": "export const n = 1;" };
    const [{ prime, folder, agent }, copy] = [await setUp(t, { files }), await setUp(t, { files })];
    await Promise.all([prime.ask({}, { id: "old" }), copy.prime.ask()]);
    const { version } = (await statusOf(t, copy.folder)).contract;
    folder.write("lib.js", "export const n = 2;");
    await run(t, folder, ["reload"]);
    await prime.ask({}, { id: "new" });
    const [, next] = await agent.says(/version ([\da-f]{12}) of the contract is loaded/);
    const records = (await run(t, folder, ["journal", "export"])).stdout.trim().split("\n");
    assert.deepEqual(
      records.map((line) => JSON.parse(line).contract_version),
      [version, next],
    );
    assert.notEqual(version, next);
    assert.ok((await run(t, folder, ["journal", "show", "old"])).stdout.includes(`version ${version}`));
  });

  test("the log names a transaction that has used half of its time", async (t) => {
    const { prime, agent } = await setUp(t, { settings: { transaction_timeout_seconds: 4 } });
    await prime.ask({}, { id: "quick" });
    await prime.ask({ act: "heed" }, { id: "slow" });
    const slow = agent.logs.filter(({ event }) => event === "transaction.slow");
    assert.deepEqual([...new Set(slow.map(({ transaction_id }) => transaction_id))], ["slow"]);
  });
});

describe("pause", { concurrency: 2 }, () => {
  test("lets running work finish, and starts nothing until resume", async (t) => {
    const { prime, folder } = await setUp(t, { settings: { num_workers: 1 } });
    const ids = [prime.submit({ until: "go" }), prime.submit(), prime.submit()];
    await folder.started(ids[0]);
    assert.match((await run(t, folder, ["pause"])).stdout, /^paused .*; 1 still running/);
    folder.write("go");
    await prime.answerTo(ids[0]);
    const status = await run(t, folder, ["status"]);
    assert.match(status.stdout, /^NOT READY: paused[\s\S]*tx-2 .* not started +waits for `agent resume`/);
    assert.deepEqual([status.status, folder.starts], [1, [ids[0]]]);
    assert.equal((await run(t, folder, ["resume"])).status, 0);
    await prime.drained();
    assert.deepEqual([folder.starts, (await statusOf(t, folder)).paused], [ids, false]);
  });

  test("outlasts a reload and a new stream, and does not delay a stop", async (t) => {
    const { prime, folder, agent } = await setUp(t);
    await prime.ask();
    await run(t, folder, ["pause"]);
    prime.submit();
    await run(t, folder, ["reload"]);
    prime.endStream(14);
    await until(() => prime.streams.length === 2);
    await sleep(300);
    assert.deepEqual([await agent.stop(), folder.starts.length], [0, 1]);
  });
});

describe("cancel", { concurrency: 3 }, () => {
  for (const [name, kind] of Object.entries(STATE_KINDS)) {
    test(`stops a contract of the kind ${name}, drops its writes, and is final`, async (t) => {
      const { submit, answerTo, prime, folder, agent } = await setUpState(t, kind, { max_attempts: 5 });
      const stuck = [
        ["add", "n", 100],
        ["until", "never"],
      ];
      submit(stuck, {}, { id: "stuck" });
      const next = submit([["add", "n", 1]]);
      await folder.started(next);
      assert.equal((await run(t, folder, ["cancel", "stuck"])).status, 0);
      assert.deepEqual([await answerTo("stuck"), await answerTo(next)], [CANCELLED, [1]]);
      await agent.stop();
      start(t, folder);
      assert.equal(await answerTo(submit(stuck, {}, { id: "stuck" })), CANCELLED);
      assert.deepEqual([folder.starts.filter((id) => id === "stuck").length, prime.strays], [1, []]);
    });
  }

  test("aborts the signal, and ends code that ignores it", async (t) => {
    const { prime, folder } = await setUp(t);
    for (const act of ["heed", "loop"]) {
      await folder.started(prime.submit({ act }, { id: act }));
      assert.equal((await run(t, folder, ["cancel", act])).status, 0);
      assert.equal((await prime.answerTo(act)).error, CANCELLED);
    }
    assert.equal((await prime.ask()).error, "");
  });

  test("does not wait for a neighbour, and does not harm it", async (t) => {
    const { prime, folder } = await setUp(t);
    const [hung, neighbour] = [prime.submit({ act: "hang" }), prime.submit({ until: "go" })];
    await folder.started(neighbour);
    assert.match((await run(t, folder, ["cancel", hung])).stdout, /once the transaction's code has stopped/);
    folder.write("go");
    await prime.drained();
    assert.deepEqual([(await prime.answerTo(neighbour)).error, folder.starts], ["", [hung, neighbour]]);
  });

  test("ends a host that a busy loop blocks, and its neighbour runs again", async (t) => {
    const { prime, folder } = await setUp(t, { settings: { transaction_timeout_seconds: 0 } });
    const [neighbour, loop] = [prime.submit({ until: "go" }), prime.submit({ act: "loop" })];
    await folder.started(loop);
    await run(t, folder, ["cancel", loop]);
    folder.write("go");
    assert.deepEqual([(await prime.ask()).error, (await prime.answerTo(neighbour)).error], ["", ""]);
    assert.deepEqual(
      [(await prime.answerTo(loop)).error, folder.starts.filter((id) => id === loop).length],
      [CANCELLED, 1],
    );
  });

  test("takes one that has not started, and refuses one that is over or unknown", async (t) => {
    const { prime, folder } = await setUp(t, { settings: { num_workers: 1 } });
    const [first, queued] = [prime.submit({ until: "go" }), prime.submit()];
    await folder.started(first);
    await run(t, folder, ["cancel", queued]);
    assert.equal((await prime.answerTo(queued)).error, CANCELLED);
    folder.write("go");
    await prime.drained();
    for (const id of [first, "unknown"]) {
      const { status, stderr } = await run(t, folder, ["cancel", id]);
      assert.deepEqual([status, /holds no unfinished transaction/.test(stderr)], [1, true]);
    }
    assert.deepEqual(folder.starts, [first]);
  });

  test("ends the retries of one that rests", async (t) => {
    const { prime, folder, agent } = await setUpSteps(t, undefined, { retry_delay_seconds: 50 });
    folder.write("ship", "always fail");
    const id = prime.submit({ steps: "ship" });
    await agent.says(/trying again/);
    assert.match((await statusOf(t, folder)).unanswered[0].waits_for, /^its next attempt, in \d+ s/);
    await run(t, folder, ["cancel", id]);
    assert.deepEqual([(await prime.answerTo(id)).error, folder.starts], [CANCELLED, [id]]);
  });
});
