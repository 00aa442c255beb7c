// A job between its attempts, and the values and limits of steps.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { httpOf, run, setUp, start } from "../support/agent.mjs";
import { runSql } from "../support/sql.mjs";
import { QUICK_RETRIES, STEP_MODULE, setUpSteps } from "../support/steps.mjs";
import { until } from "../support/wait.mjs";

/** Runs each payload's `code` as the body of an async function. */
const EVALUATOR = `import { appendFileSync } from "node:fs";
const AsyncFunction = (async () => {}).constructor;
export default async (json, _env, secrets, context) => {
  appendFileSync("runs.log", \`start \${context.transactionId} \${process.pid}\\n\`);
  const { state, step, attempt } = context;
  const code = new AsyncFunction("state", "step", "attempt", "secrets", JSON.parse(json).payload.code);
  return { data: await code(state, step, attempt, secrets) };
};`;
const COUNT = 'const n = ((await state.get("n")) ?? 0) + 1; await state.set("n", n); return n';
const LONG_REST = { retry_delay_seconds: 600, max_retry_delay_seconds: 600 };

async function setUpCode(t, settings) {
  const scene = await setUp(t, { files: { "process.js": EVALUATOR }, settings: { ...QUICK_RETRIES, ...settings } });
  const evaluate = async (code, others, options) => {
    const { error, result } = await scene.prime.ask({ code, ...others }, options);
    return error || result;
  };
  return { ...scene, evaluate };
}

describe("a job that is retried", { concurrency: 2 }, () => {
  const FIRST_ATTEMPTS = {
    throws: 'throw new Error("no")',
    "never ends": "await new Promise(() => {})",
    "calls process.exit": "process.exit(3)",
  };
  for (const [name, code] of Object.entries(FIRST_ATTEMPTS)) {
    test(`keeps its place for state when its first attempt ${name}, and those that wait in every slot run once`, async (t) => {
      const { evaluate, folder } = await setUpCode(t, { num_workers: 3, transaction_timeout_seconds: 1 });
      await evaluate(COUNT);
      const first = `if (attempt === 1) { await state.set("n", 100); await new Promise((done) => setTimeout(done, 200)); ${code} } ${COUNT}`;
      const answers = await Promise.all([first, ...Array(8).fill(COUNT)].map((one) => evaluate(one)));
      assert.deepEqual([answers, folder.starts.length], [[2, 3, 4, 5, 6, 7, 8, 9, 10], 11]);
    });
  }

  test("frees its slot while it rests, holds up only its own key, and shows in the status", async (t) => {
    const settings = { ...LONG_REST, num_workers: 1, order_by: "payload.key", http_listen: "127.0.0.1:0" };
    const { prime, evaluate, folder, agent } = await setUpCode(t, settings);
    prime.submit({ code: "throw 1", key: "a" });
    const behind = prime.submit({ code: "", key: "a" });
    await agent.says(/attempt 1 failed/);
    assert.equal(await evaluate("return 1", { key: "b" }), 1);
    assert.ok(!folder.starts.includes(behind));
    const { resting, retries } = JSON.parse((await run(t, folder, ["status", "--json"])).stdout).transactions;
    assert.deepEqual([resting, retries], [1, 1]);
    const metrics = await (await (await httpOf(agent))("/metrics")).text();
    assert.match(metrics, /^prime_agent_retries_total 1$[\s\S]*^prime_agent_transactions_resting 1$/m);
  });

  test("runs though waiters hold every slot and an older job rests for long", async (t) => {
    const { prime, evaluate, agent, folder } = await setUpCode(t, {
      ...LONG_REST,
      num_workers: 2,
      order_by: "payload.key",
    });
    prime.submit({ code: "throw 1", key: "z" });
    await agent.says(/attempt 1 failed/);
    folder.configure(prime.address, {
      max_attempts: 3,
      retry_delay_seconds: 0.3,
      num_workers: 2,
      order_by: "payload.key",
    });
    agent.child.kill("SIGHUP");
    await agent.says(/reloaded/);
    const retried = evaluate('if (attempt === 1) throw 1; await state.set("a/1", 1); await state.set("a/2", 2)', {
      key: "a",
    });
    const waiters = ["a/1", "a/2"].map((key) => evaluate(`return state.get("${key}")`, { key }));
    assert.deepEqual(await Promise.all([retried, ...waiters]), [null, 1, 2]);
  });

  test("keeps its count through a stop, kill -9 and reconnects, and delays none of them", async (t) => {
    const { prime, folder, agent } = await setUpCode(t, {
      ...LONG_REST,
      max_stream_age_seconds: 0.5,
      shutdown_grace_seconds: 0,
    });
    const id = prime.submit({ code: 'throw new Error("number " + attempt)' });
    await agent.says(/attempt 1 failed/);
    prime.endStream(14);
    await until(() => prime.streams.length >= 4);
    assert.deepEqual([await agent.stop(), folder.starts.length], [0, 1]);

    const second = start(t, folder, ["--max-retry-delay-seconds=1", "--log-level=debug"]);
    await second.says(/attempt 2 failed/);
    await until(async () => /attempt 2 failed/.test((await run(t, folder, ["journal", "show", id])).stdout));
    await second.stop("SIGKILL");
    start(t, folder, ["--max-retry-delay-seconds=0"]);
    assert.deepEqual(
      [(await prime.answerTo(id)).error, folder.starts.length],
      ["failed after 3 attempts: number 3", 3],
    );
    const { attempts } = JSON.parse((await run(t, folder, ["journal", "show", id, "--json"])).stdout);
    assert.deepEqual(
      attempts.map(({ attempt }) => attempt),
      [1, 2, 3],
    );
  });

  test("gets the contract's next version, though others wait for it on the old one", async (t) => {
    const { evaluate, folder, agent } = await setUpCode(t, { max_attempts: 0, max_retry_delay_seconds: 0.05 });
    const answers = Promise.all(
      [`await step("s", () => process.pid); mended; ${COUNT}`, COUNT].map((code) => evaluate(code)),
    );
    await agent.says(/attempt 3 failed/);
    folder.write("process.js", `globalThis.mended = 1;\n${EVALUATOR}`);
    agent.child.kill("SIGHUP");
    assert.deepEqual(await answers, [1, 2]);
    assert.equal(folder.starts.filter((id) => id === "tx-2").length, 1);
  });

  test("has its crashes counted, and its bystanders' not", async (t) => {
    const { evaluate } = await setUpCode(t, { max_attempts: 2 });
    const pause = (ms) => `await new Promise((done) => setTimeout(done, ${ms}));`;
    const [bystander, culprit] = await Promise.all([
      evaluate(`${pause(500)} if (attempt === 2) throw 1; return attempt`),
      evaluate(`${pause(100)} for (;;) process.kill(process.pid, "SIGSEGV");`),
    ]);
    assert.deepEqual([bystander, /^failed after 2 attempts/.test(culprit)], [3, true]);
  });

  test("starts no more often than max_attempts, if it crashes alone in a host that has run others", async (t) => {
    const { evaluate, folder } = await setUpCode(t, { max_attempts: 2 });
    await evaluate("return 1");
    assert.match(await evaluate('for (;;) process.kill(process.pid, "SIGSEGV")'), /^failed after 2 attempts/);
    assert.equal(folder.starts.length, 3);
  });

  test("rests no longer than a reload allows, and its cause names the step", async (t) => {
    const { evaluate, prime, folder, agent } = await setUpCode(t, LONG_REST);
    const answer = evaluate(
      'return await step("ship", () => { if (attempt === 1) throw new Error("503"); return 7; })',
    );
    await agent.says(/503 \(after the step .+ship.+ failed\); trying again/);
    folder.configure(prime.address, { max_attempts: 3, retry_delay_seconds: 5, max_retry_delay_seconds: 0.01 });
    await run(t, folder, ["reload"]);
    assert.equal(await answer, 7);
    await agent.says(/each rest is cut to max_retry_delay_seconds/);
  });

  test("leaves no secret on the disk in the causes of its attempts", async (t) => {
    const { evaluate, folder, agent } = await setUpCode(t);
    const secrets = { SC_SECRET_A: "token-123456" };
    await evaluate('throw new Error("x".repeat(490 + 3 * attempt - 3) + secrets.SC_SECRET_A)', {}, { secrets });
    assert.doesNotMatch(folder.read(".agent/journal.db-wal") + agent.output, /xtoken/);
  });
});

describe("steps", { concurrency: 2 }, () => {
  test("give the first attempt the value that a later one gets", async (t) => {
    const { evaluate } = await setUpCode(t);
    const code = `const own = { n: 5n };
      const [copy, nothing] = [await step("a", () => own), await step("b", async () => {})];
      const seen = [copy === own, typeof copy.n, nothing === undefined].join();
      if (attempt === 1) throw new Error(seen);
      return seen`;
    assert.equal(await evaluate(code), "false,bigint,true");
  });

  test("are limited in number and name, before the action is called", async (t) => {
    const { evaluate } = await setUpCode(t, { max_attempts: 1 });
    const many = `let calls = 0;
      const all = await Promise.allSettled(Array.from({ length: 1001 }, (_, n) => step("s" + n, () => ++calls)));
      return [calls, all.at(-1).reason.message]`;
    assert.deepEqual(await evaluate(many), [1000, "the transaction is at the limit of 1,000 steps"]);
    assert.match(
      await evaluate('await step("x".repeat(1025), () => process.exit())'),
      /name of a step is 1025 bytes.*1 KiB/,
    );
    assert.match(
      await evaluate('for (let n = 0; ; n++) await step("s" + n, () => "x".repeat(1e6))'),
      /limit of 32 MiB/,
    );
    assert.match(await evaluate('await step("s", () => "x".repeat(2e6))'), /not tried again.*limit of 1 MiB/);
  });

  test("that are not awaited are waited for, and fail the attempt if they throw", async (t) => {
    const { evaluate, agent } = await setUpCode(t, { max_attempts: 1 });
    const slowly = (ending) =>
      `step("s", async () => { await new Promise((done) => setTimeout(done, 100)); ${ending} })`;
    assert.equal(await evaluate(slowly('throw new Error("late")')), "late");
    assert.equal(await evaluate(`${slowly("globalThis.done = 1")}; return 0`), 0);
    assert.equal(await evaluate("return globalThis.done"), 1);
    assert.doesNotMatch(agent.output, /restarting/);
  });

  test("are an error that names the setting when the journal is off, while retries work", async (t) => {
    const { evaluate } = await setUpCode(t, { journal: false });
    assert.match(await evaluate('await step("s", () => process.exit())'), /^failed after 3 attempts: .*journal: false/);
  });

  test("of a transaction that never comes back are pruned, and those of a resting job are not", async (t) => {
    const settings = { ...LONG_REST, journal_max_mb: 1 };
    const { prime, folder, agent, acts } = await setUpSteps(t, STEP_MODULE, settings);
    folder.write("ship", "always fail");
    const [gone, kept] = [prime.submit({ steps: "a ship" }), prime.submit({ steps: "b ship" })];
    await until(() => agent.output.match(/attempt 1 failed/g)?.length === 2);
    await agent.stop();
    prime.pending.delete(gone);
    const second = start(t, folder);
    for (let count = 0; count < 150; count++) await prime.ask({ steps: "c", padding: "x".repeat(20_000) });
    await second.stop();
    assert.equal((await run(t, folder, ["journal", "show", gone])).status, 1);
    folder.write("ship");
    start(t, folder, ["--max-retry-delay-seconds=0"]);
    assert.deepEqual([(await prime.answerTo(kept)).error, acts().filter((name) => name === "b").length], ["", 1]);
  });

  test("stand in the journal with their attempts, inside the hash chain", async (t) => {
    const { prime, folder, agent } = await setUpSteps(t);
    folder.write("ship", "fail");
    await prime.ask({ steps: "charge ship" });
    const { stdout } = await run(t, folder, ["journal", "show", "tx-1"]);
    assert.match(
      stdout,
      /Z +[\d.]+ ms {2}step "charge": .*\n.*attempt 1 failed: ship is down.*\n.*step "ship".*\n.*attempt 2 succeeded/,
    );
    await agent.stop();
    runSql(folder.at(".agent/journal.db"), "UPDATE records SET history = replace(history, 'charge by', 'refund by')");
    assert.equal((await run(t, folder, ["journal", "verify"])).status, 1);
  });
});
