import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { run } from "../support/agent.mjs";
import { runChaos } from "../support/chaos.mjs";
import { setUpCluster } from "../support/cluster.mjs";
import { STATE_KINDS, STATE_MODULE, stateCalls } from "../support/state.mjs";
import { transfers } from "../support/transfers.mjs";
import { sleep, until } from "../support/wait.mjs";

async function setUp(t, { kind = STATE_MODULE, settings, workers = [[], []] } = {}) {
  const scene = await setUpCluster(t, { files: kind.files, settings: { ...kind.settings, ...settings } });
  const started = workers.map((flags) => scene.startWorker(...flags));
  await Promise.all(started.map((worker) => worker.says(/connected/)));
  return { ...scene, ...stateCalls(scene.prime), workers: started };
}

const countTo = (last) => Array.from({ length: last }, (_, index) => index + 1);
const lastValues = async (ids, answerTo) => (await Promise.all(ids.map(answerTo))).map((values) => values.at(-1));

describe("state on cluster workers", { concurrency: 3 }, () => {
  for (const [name, kind] of Object.entries(STATE_KINDS)) {
    test(`a contract of the kind ${name} counts in order of arrival, and the agent keeps the state`, async (t) => {
      const { submit, answerTo, folder } = await setUp(t, { kind });
      const ids = countTo(12).map((n) =>
        submit([
          ["sleep", n === 1 ? 300 : 0],
          ["add", "n", 1],
        ]),
      );
      assert.deepEqual(await lastValues(ids, answerTo), countTo(12));
      assert.equal(folder.starts.length, 12);
      assert.equal((await run(t, folder, ["state", "get", "n"])).stdout, "12\n");
    });
  }

  test("values and lists that are larger than a NATS message go through", async (t) => {
    const contract = `export async function process(tx, _env, _secrets, { state }) {
      for (const key of JSON.parse(tx).payload) await state.set(key, key.repeat(1024 * 1024 - 2));
      const entries = await state.list();
      return { data: entries.map(({ key, value }) => value === key.repeat(1024 * 1024 - 2)) };
    }`;
    const { prime } = await setUp(t, { kind: { files: { "process.js": contract } } });
    await prime.ask(["a", "b"]);
    assert.deepEqual((await prime.ask(["c"])).result, [true, true, true]);
  });

  test("the oldest job runs although waiters hold every slot of the worker that is left", async (t) => {
    const { submit, answerTo, folder, workers, startWorker } = await setUp(t, { workers: [["--num-workers=1"]] });
    const first = submit([
      ["until", "go"],
      ["add", "n", 1],
    ]);
    await folder.started(first);
    startWorker("--num-workers=2");
    const ids = [first, ...countTo(5).map(() => submit([["add", "n", 1]]))];
    await until(() => folder.starts.length === 3);
    await workers[0].stop("SIGKILL");
    folder.write("go");
    assert.deepEqual(await lastValues(ids, answerTo), countTo(6));
    assert.equal(folder.starts.length, 7);
  });

  test("waiting is outside the timeout, and a timeout on one worker releases those on another", async (t) => {
    const workers = [["--num-workers=1"], ["--num-workers=1"]];
    const { submit, answerTo } = await setUp(t, { workers, settings: { transaction_timeout_seconds: 1 } });
    const ids = [
      submit([
        ["add", "n", 5],
        ["until", "never"],
      ]),
      submit([
        ["add", "n", 1],
        ["sleep", 500],
      ]),
    ];
    assert.match(await answerTo(ids[0]), /timed out/);
    assert.deepEqual(await answerTo(ids[1]), [1, null]);
  });

  test("a restart of the agent voids an attempt that had touched state, which is applied once", async (t) => {
    const { submit, answerTo, folder, agent, startAgent } = await setUp(t);
    const ids = [
      submit([
        ["add", "n", 1],
        ["until", "go"],
      ]),
      submit([["add", "n", 1]]),
    ];
    await folder.started(ids[1]);
    await sleep(500);
    await agent.stop("SIGKILL");
    folder.write("go");
    startAgent();
    assert.deepEqual(await Promise.all(ids.map(answerTo)), [[1, null], [2]]);
    // The second had been told nothing of the state yet, and goes on.
    assert.deepEqual(folder.starts.toSorted(), [ids[0], ...ids]);
  });

  test("a restart of NATS under an attempt that uses state runs nothing again", async (t) => {
    const { submit, answerTo, folder, nats } = await setUp(t);
    const ids = [
      submit([
        ["add", "n", 1],
        ["until", "go"],
        ["add", "n", 1],
      ]),
      submit([["add", "n", 1]]),
    ];
    await folder.started(ids[1]);
    await sleep(500);
    await nats.nodes[0].kill();
    folder.write("go");
    await nats.nodes[0].start();
    assert.deepEqual(await lastValues(ids, answerTo), [2, 3]);
    assert.equal(folder.starts.length, 2);
  });

  for (const ordered of [false, true]) {
    test(`transfers ${ordered ? "with" : "without"} order_by get the answers of a plain loop while workers die`, async (t) => {
      const workload = transfers({ ordered });
      const { faults } = await runChaos(t, { seed: 4, count: 2000, kills: true, workload, workers: 2 });
      assert.equal(Object.keys(faults).length, 7);
    });
  }
});
