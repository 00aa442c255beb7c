// What the machine, the operator and the log's reader may do to a running agent.
import assert from "node:assert/strict";
import { copyFileSync, readdirSync, readFileSync, renameSync, rmSync, symlinkSync, utimesSync } from "node:fs";
import { describe, test } from "node:test";
import { AGENT, Folder, httpOf, ON_DENO, Process, PUPPET, run, setUp, start } from "../support/agent.mjs";
import { EVALUATOR, pythonEvaluator } from "../support/evaluators.mjs";
import { API_KEY, fixture, Prime } from "../support/prime.mjs";
import { sleep, until } from "../support/wait.mjs";

describe("a stop", { concurrency: 3 }, () => {
  const blockers = {
    module: [EVALUATOR, "while (!fs.existsSync('go'));"],
    "async Python": [pythonEvaluator({ isAsync: true }), "until('go')"],
  };
  for (const [kind, [files, code]] of Object.entries(blockers)) {
    for (const size of [10, 30_000, 500_000]) {
      test(`starts nothing that was sent ahead to a busy host: ${kind}, ${size} bytes each`, async (t) => {
        const { prime, folder, agent } = await setUp(t, { files });
        const ids = Array.from({ length: size > 10 ? 50 : 2000 }, () => prime.submit(code + " ".repeat(size)));
        await folder.started(ids[0]);
        agent.child.kill("SIGTERM");
        await agent.says(/finishing what is running/);
        await sleep(200);
        folder.write("go");
        assert.equal(await agent.exited, 0);
        assert.ok(folder.starts.length <= 2, `${folder.starts.length} started`);
        assert.equal(prime.answers.length, folder.starts.length);
      });
    }
  }

  test("after max_reconnect_attempts lets running work finish, and records it", async (t) => {
    const { prime, folder, agent } = await setUp(t, { settings: { max_reconnect_attempts: 1 } });
    const id = prime.submit({ until: "go" });
    await folder.started(id);
    prime.stop();
    await agent.says(/giving up[\s\S]*finishing what is running/);
    folder.write("go");
    assert.equal(await agent.exited, 1);
    await prime.start();
    start(t, folder);
    assert.deepEqual([(await prime.answerTo(id)).error, folder.starts], ["", [id]]);
  });
});

describe("a pause of the agent", { concurrency: 2 }, () => {
  // Each answer is larger than a pipe, so the contract cannot even finish writing it meanwhile.
  const contracts = {
    module: [EVALUATOR, "await until('go'); return 'x'.repeat(1e6)"],
    script: [
      {
        "process.sh": `echo start tx-1 >runs.log; until [ -e go ]; do sleep 0.01; done; printf '{"data":"%1000000s"}'`,
      },
    ],
  };
  for (const [kind, [files, code]] of Object.entries(contracts)) {
    test(`does not count toward the timeout of a ${kind}`, async (t) => {
      const { prime, folder, agent } = await setUp(t, { files, settings: { transaction_timeout_seconds: 3 } });
      const id = prime.submit(code);
      await folder.started(id);
      await sleep(100);
      agent.child.kill("SIGSTOP");
      folder.write("go");
      await sleep(4500);
      agent.child.kill("SIGCONT");
      assert.deepEqual([(await prime.answerTo(id)).error, folder.starts], ["", [id]]);
    });
  }
});

describe("a log reader that stalls", { concurrency: 2 }, () => {
  async function stalled(t) {
    const parts = await setUp(t, { settings: { http_listen: "127.0.0.1:0" } });
    const get = await httpOf(parts.agent);
    parts.agent.child.stderr.pause();
    for (let count = 0; count < 800; count++)
      parts.prime.submit({ act: "raw", value: { error: "declined ".repeat(400) } });
    await parts.prime.drained();
    return { ...parts, get };
  }

  test("costs lines, which are counted, and neither work nor health checks", async (t) => {
    const { agent, get } = await stalled(t);
    const dropped = Number(/^prime_agent_log_lines_dropped_total (\d+)/m.exec(await (await get("/metrics")).text())[1]);
    agent.child.stderr.resume();
    await agent.says(new RegExp(`"${dropped} log lines were dropped.*\\n`));
    assert.equal(agent.logs.filter(({ event }) => event === "transaction.finished").length + dropped, 800);
  });

  test("does not keep the agent from stopping", async (t) => {
    const { agent } = await stalled(t);
    agent.child.kill("SIGTERM");
    await until(() => agent.child.exitCode === 0);
    agent.child.stderr.resume();
  });
});

test("a shortage of descriptors slows scripts down, says so, and fails none", async (t) => {
  const prime = await Prime.start(t);
  const files = { "process.sh": `echo "start $SC_ENV_ID" >>runs.log; sleep 0.3; echo '{"data": 1}'` };
  const folder = new Folder(files).configure(prime.address, { num_workers: 60, contract_memory_mb: 100 });
  const agent = new Process(t, ["bash", "-c", 'ulimit -n 80; exec "$@"', "-", ...AGENT], { cwd: folder.path });
  const ids = Array.from({ length: 120 }, (_, n) => prime.submit({}, { id: `t${n}`, env: { SC_ENV_ID: `t${n}` } }));
  await prime.drained();
  assert.deepEqual([prime.answers.filter(({ error }) => error), folder.starts.toSorted()], [[], ids.toSorted()]);
  assert.match(agent.output, /fewer than num_workers \(60\).*too many open files/i);
});

describe("a journal under a running agent", { concurrency: 3 }, () => {
  const recordsIn = async (t, folder) =>
    JSON.parse((await run(t, folder, ["journal", "verify", "--json"])).stdout).records;

  for (const name of [".agent", ".agent/journal.db", ".agent/journal.db-wal"]) {
    test(`is put back whole when ${name} is removed`, async (t) => {
      const { prime, folder, agent } = await setUp(t);
      const first = await prime.ask({}, { id: "first" });
      rmSync(folder.at(name), { recursive: true });
      await prime.ask();
      await agent.says(/"level":"error".*was removed under the running agent/);
      assert.match((await run(t, folder, [])).stderr, /another agent is using/);
      await agent.stop("SIGKILL");
      start(t, folder);
      assert.deepEqual([await prime.ask({}, { id: "first" }), await recordsIn(t, folder)], [first, 2]);
    });
  }

  test("that is replaced stops the agent gracefully, and both files stay whole", async (t) => {
    const { prime, folder, agent } = await setUp(t);
    await prime.ask();
    const running = prime.submit({ until: "go" });
    await folder.started(running);
    copyFileSync(fixture("journal-v1.db"), folder.at("backup.db"));
    renameSync(folder.at("backup.db"), folder.at(".agent/journal.db"));
    await agent.says(/was replaced under the running agent/);
    folder.write("go");
    assert.deepEqual(
      [await agent.exited, (await prime.answerTo(running)).error, await recordsIn(t, folder)],
      [1, "", 3],
    );
    const saved = readdirSync(folder.at(".agent")).find((name) => name.startsWith("journal-saved"));
    renameSync(folder.at(`.agent/${saved}`), folder.at(".agent/journal.db"));
    assert.equal(await recordsIn(t, folder), 2);
  });

  test("that is overwritten in place stops the agent, and one that is only touched does not", async (t) => {
    const { prime, folder, agent } = await setUp(t, { files: PUPPET });
    await prime.ask();
    utimesSync(folder.at(".agent/journal.db"), 1, 1);
    assert.equal((await prime.ask()).error, "");
    await agent.stop();
    const again = start(t, folder);
    await again.says(/connected/);
    folder.write(".agent/journal.db", readFileSync(fixture("journal-v1.db")));
    assert.deepEqual([await again.exited, /was overwritten under the running agent/.test(again.stderr)], [1, true]);
  });
});

test("the options for Bun's heap reach the agent and no contract, and cost it no descriptor that it was given", async (t) => {
  const prime = await Prime.start(t);
  const folder = new Folder(PUPPET).configure(prime.address, { api_key: undefined });
  const script = `exec "$@" --api-key-file <(echo ${API_KEY})`;
  const { pid } = new Process(t, ["bash", "-c", script, "bash", ...AGENT], { cwd: folder.path });
  assert.equal((await prime.ask()).error, "");
  const [[, , hostPid]] = folder.notes;
  const areSet = (one) => readFileSync(`/proc/${one}/environ`, "utf8").includes("BUN_JSC_");
  assert.deepEqual([areSet(pid), areSet(hostPid)], [!ON_DENO, false]);
});

test("an agent that was started through a link has the link's name", async (t) => {
  const prime = await Prime.start(t);
  const folder = new Folder(PUPPET).configure(prime.address);
  symlinkSync(AGENT[0], folder.at("other-name"));
  const { pid } = new Process(t, [folder.at("other-name"), ...AGENT.slice(1)], { cwd: folder.path });
  assert.equal((await prime.ask()).error, "");
  assert.equal(readFileSync(`/proc/${pid}/comm`, "utf8"), "other-name\n");
  assert.equal(readFileSync(`/proc/${pid}/environ`, "utf8").includes("BUN_JSC_"), !ON_DENO);
});
