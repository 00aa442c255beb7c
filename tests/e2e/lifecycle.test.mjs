import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { Folder, isAlive, PUPPET, run, setUp, start } from "../support/agent.mjs";
import { Prime } from "../support/prime.mjs";
import { family } from "../support/resources.mjs";
import { sleep, until } from "../support/wait.mjs";

describe("stopping", { concurrency: 3 }, () => {
  test("finishes and sends what is running, starts nothing more, and leaves the backlog for the next agent", async (t) => {
    const { prime, folder, agent } = await setUp(t, { settings: { num_workers: 2 } });
    const ids = Array.from({ length: 3000 }, () => prime.submit({ until: "go" }));
    await folder.started(ids[1]);
    agent.child.kill("SIGTERM");
    await agent.says(/finishing what is running/);
    await sleep(500);
    folder.write("go");
    assert.equal(await agent.exited, 0);
    assert.deepEqual(prime.answers.map(({ transactionId }) => transactionId).sort(), ids.slice(0, 2));
    start(t, folder);
    await prime.drained();
    assert.deepEqual(folder.starts, ids);
  });

  const ends = {
    "shutdown_grace_seconds is over": [{ shutdown_grace_seconds: 0.5 }, ["SIGINT"], 0],
    "a second signal comes": [{ shutdown_grace_seconds: 600 }, ["SIGTERM", "SIGTERM"], 0],
    "it is killed": [{}, ["SIGKILL"], "SIGKILL"],
  };
  const stuck = { module: PUPPET, script: { "process.sh": "sleep 999 & echo start tx-1 >>runs.log; wait" } };
  for (const [name, [settings, signals, status]] of Object.entries(ends)) {
    for (const [kind, files] of Object.entries(stuck)) {
      test(`leaves no child of a stuck ${kind}, and no answer, when ${name}`, async (t) => {
        const { prime, folder, agent } = await setUp(t, { files, settings });
        await folder.started(prime.submit({ act: "loop" }));
        // Once the agent itself says so, it has finished starting the child.
        await until(async () => /1 running/.test((await run(t, folder, ["status"])).stdout));
        const pids = family(agent.pid);
        for (const signal of signals) {
          agent.child.kill(signal);
          if (signals.length > 1) await agent.says(/finishing/);
        }
        assert.equal(await agent.exited, status);
        await until(() => !pids.some(isAlive));
        assert.deepEqual([pids.length > 2, prime.answers], [true, []]);
      });
    }
  }

  test("does not wait out a backoff", async (t) => {
    const agent = start(
      t,
      new Folder(PUPPET).configure("unix:///nonexistent", { reconnect_delay_seconds: 600, shutdown_grace_seconds: 0 }),
    );
    await agent.says(/reconnecting in/);
    assert.equal(await agent.stop(), 0);
  });
});

describe("a reload", { concurrency: 3 }, () => {
  test("takes up a new contract without losing or repeating work, on the same stream", async (t) => {
    const { prime, folder, agent } = await setUp(t, { settings: { num_workers: 1 } });
    const [running, waiting] = [prime.submit({ until: "go" }), prime.submit()];
    await folder.started(running);
    folder.write(
      "process.js",
      'import fs from "node:fs"; fs.writeFileSync("loaded", "yes"); export default () => ({ data: "new" });',
    );
    agent.child.kill("SIGHUP");
    await until(() => folder.read("loaded"));
    await sleep(1000);
    folder.write("go");
    assert.deepEqual(
      [(await prime.answerTo(running)).result.id, (await prime.answerTo(waiting)).result],
      [running, "new"],
    );
    assert.deepEqual([prime.answers.length, prime.streams.length], [2, 1]);
  });

  test("moves to a new server", async (t) => {
    const { prime, folder, agent } = await setUp(t);
    const other = await Prime.start(t);
    await prime.ask();
    folder.configure(other.address);
    agent.child.kill("SIGHUP");
    await other.ask({}, { id: "elsewhere" });
    assert.equal(prime.connected, false);
  });

  test("that is broken is reported, and the old version goes on", async (t) => {
    const { prime, folder, agent } = await setUp(t);
    const { pid } = (await prime.ask()).result;
    const breaks = [
      [() => folder.configure(prime.address, { num_workers: "ten" }), /old version goes on.*num_workers must be/],
      [() => folder.configure(prime.address, { data_dir: "other" }), /a change to data_dir needs a restart/],
      [() => folder.configure(prime.address).write("process.js", "let = = 1"), /old version goes on.*cannot be loaded/],
    ];
    for (const [inflict, message] of breaks) {
      inflict();
      agent.child.kill("SIGHUP");
      await agent.says(message);
      assert.equal((await prime.ask()).result.pid, pid);
    }
  });
});
