import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { setUpCluster, unreadyFor } from "../support/cluster.mjs";
import { natsClient } from "../support/nats.mjs";
import { splice, startSlowRelay, tcpServer } from "../support/network.mjs";
import { sleep, until } from "../support/wait.mjs";

/** 256 kbit/s. At this speed, LARGE_BYTES take longer than a worker may be silent. */
const BYTES_PER_SECOND = 32_000;
const LARGE_BYTES = 300_000;

const COPYING = `import { appendFileSync } from "node:fs";
  export async function process(tx, _env, _secrets, { state, step, transactionId }) {
    appendFileSync("runs.log", "start " + transactionId + "\\n");
    const { memo, bytes, through } = JSON.parse(tx).payload;
    const value = Array.from({ length: (bytes ?? 0) / 10 }, (_, n) => String(n).padStart(10)).join("");
    if (through === "step") return { data: (await step("large", () => value)) === value };
    if (through !== "state") return { data: memo ?? value };
    await state.set("large", value);
    return { data: (await state.get("large")) === value };
  }`;

/** No two parts of it are alike, so a piece that is out of place shows. */
const textOf = (bytes) => Array.from({ length: bytes / 10 }, (_, n) => String(n).padStart(10)).join("");

/** Two workers, each with slow links of its own. The agent takes a worker for dead only while it hears another. */
async function setUpSlow(t, { nodes = 1, settings } = {}) {
  const scene = await setUpCluster(t, { nats: { nodes, isHidden: true }, files: { "process.js": COPYING }, settings });
  const relays = [];
  for (const _ of [1, 2]) {
    const speeds = { up: BYTES_PER_SECOND, down: BYTES_PER_SECOND };
    const own = await Promise.all(scene.nats.nodes.map(({ port }) => startSlowRelay(t, port, speeds)));
    await scene.startWorker("--cluster-url", own.map(({ address }) => `nats://${address}`).join(",")).says(/connected/);
    relays.push(...own);
  }
  await scene.prime.ask();
  return { ...scene, relays, startsOf: (id) => scene.folder.starts.filter((started) => started === id).length };
}

describe("a worker's link to NATS", { concurrency: 4 }, () => {
  test("may be slow under a large transaction and its result, with three nodes", async (t) => {
    const { prime, startsOf } = await setUpSlow(t, { nodes: 3 });
    const memo = textOf(LARGE_BYTES);
    const { transactionId, result, error } = await prime.ask({ memo });
    assert.deepEqual([error, result === memo, startsOf(transactionId)], ["", true, 1]);
  });

  test("may be slow under many results at once", async (t) => {
    const { prime, startsOf } = await setUpSlow(t);
    const answers = await Promise.all(Array.from({ length: 10 }, () => prime.ask({ bytes: 60_000 })));
    for (const { transactionId, result } of answers)
      assert.deepEqual([result === textOf(60_000), startsOf(transactionId)], [true, 1]);
  });

  for (const through of ["state", "step"]) {
    test(`may be slow under a large value of ${through}, and that time is outside the timeout`, async (t) => {
      const { prime, startsOf } = await setUpSlow(t, { settings: { transaction_timeout_seconds: 5 } });
      const { transactionId, result, error } = await prime.ask({ bytes: LARGE_BYTES, through });
      assert.deepEqual([error, result, startsOf(transactionId)], ["", true, 1]);
    });
  }

  test("may break under a result, and the agent may restart under it", async (t) => {
    const { prime, folder, agent, startAgent, relays, startsOf } = await setUpSlow(t);
    const id = prime.submit({ bytes: LARGE_BYTES });
    await folder.started(id);
    await sleep(2000);
    await agent.stop("SIGKILL");
    startAgent();
    await sleep(4000);
    for (const relay of relays) relay.cut();
    assert.deepEqual([(await prime.answerTo(id)).result === textOf(LARGE_BYTES), startsOf(id)], [true, 1]);
  });

  test("may hang at each dial while NATS and the agent restart, and nothing runs twice", async (t) => {
    const { prime, nats, folder, agent, startAgent, startWorker } = await setUpCluster(t);
    let hung;
    const proxy = await tcpServer(t, (socket) => (hung ? hung.push(socket) : splice(socket, nats.nodes[0].port)));
    startWorker("--cluster-url", `nats://${proxy.address}`, "--num-workers=1");
    const id = prime.submit({ until: "go" });
    await folder.started(id);
    await startWorker().says(/connected/);
    await agent.stop("SIGKILL");
    hung = [];
    await nats.nodes[0].restart();
    await until(() => hung.length >= 2);
    hung = undefined;
    startAgent();
    const next = (await prime.ask()).transactionId;
    folder.write("go");
    assert.deepEqual([(await prime.answerTo(id)).error, folder.starts], ["", [id, next]]);
  });

  test("may accept and stay mute, and no socket is left open for that", async (t) => {
    const { startWorker } = await setUpCluster(t);
    let first;
    const proxy = await tcpServer(t, (socket) => {
      first ??= socket.resume();
    });
    const worker = startWorker("--cluster-url", `nats://${proxy.address}`);
    await until(() => first?.destroyed);
    await worker.says(/cannot reach NATS/);
  });

  test("may end at a server with a lower max_payload, which lowers no limit", async (t) => {
    const { prime, nats, agent, startAgent, startWorker } = await setUpCluster(t, {
      nats: { nodes: 3, isHidden: true },
      files: { "process.js": COPYING },
    });
    await agent.stop("SIGKILL");
    const { nodes } = nats;
    nodes[1].reload("max_payload: 20000");
    await until(async () => (await natsClient(t, nodes[1])).client.info.max_payload === 20_000);
    startWorker("--cluster-url", nodes[1].url);
    startAgent("--cluster-url", nodes[0].url);
    const memo = textOf(LARGE_BYTES);
    assert.equal((await prime.ask({ memo })).result === memo, true);
    assert.match((await prime.ask({ bytes: 2_000_000 })).error, /the result is .*max_payload \(1048576\).*, n0;/);
  });
});

test("an agent that starts after the stream's only replica is lost hands work over, and replaces the stream", async (t) => {
  const scene = await setUpCluster(t, { nats: { nodes: 3 }, settings: { cluster_replicas: 1 } });
  const { prime, nats, folder, agent, startAgent, startWorker } = scene;
  startWorker();
  await prime.ask();
  const { leader } = (await (await natsClient(t, nats)).stream()).cluster;
  await agent.stop();
  await nats.nodes[Number(leader.at(-1))].kill();
  const next = startAgent();
  await unreadyFor(next, /handed over directly.*JetStream is not usable/);
  assert.deepEqual([(await prime.ask()).error, folder.starts.length], ["", 2]);
  await next.says(/does not answer, so it was replaced/);
});
