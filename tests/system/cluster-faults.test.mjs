import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { runChaos } from "../support/chaos.mjs";
import { setUpCluster, unreadyFor } from "../support/cluster.mjs";
import { natsClient } from "../support/nats.mjs";
import { STATE_MODULE, stateCalls } from "../support/state.mjs";
import { sleep, until } from "../support/wait.mjs";

/** Longer than a worker may be silent, with the time that its job would take to start elsewhere. */
const PAST_DEATH_MS = 9000;

/** The contract's subjects begin with `prefix`. */
async function lookInto(t, nats) {
  const { client, api, stream } = await natsClient(t, nats);
  const { name, subjects } = (await until(stream)).config;
  return { client, api, name, prefix: subjects[0].replace(/job\.\*$/, "") };
}

describe("a cluster under faults", { concurrency: 4 }, () => {
  for (const [what, inflict] of Object.entries({
    "a worker's node falls silent": (nodes) => nodes[1].freeze(),
    "a worker's node is cut off from the others": (nodes) => nodes[1].cutOff(),
    "the agent's node is cut off from the others": (nodes) => nodes[0].cutOff(),
  })) {
    test(`runs nothing twice when ${what}, though each was given one address`, async (t) => {
      const scene = await setUpCluster(t, { nats: { nodes: 3, canCutOff: true } });
      const { prime, nats, folder, startWorker } = scene;
      await scene.agent.stop("SIGKILL");
      await scene.startAgent("--cluster-url", nats.nodes[0].url).says(/no worker/);
      startWorker("--cluster-url", nats.nodes[1].url, "--num-workers=1");
      const id = prime.submit({ until: "go" });
      await folder.started(id);
      await startWorker("--cluster-url", nats.nodes[2].url).says(/connected/);
      inflict(nats.nodes);
      await sleep(PAST_DEATH_MS);
      const next = (await prime.ask()).transactionId;
      folder.write("go");
      assert.deepEqual([(await prime.answerTo(id)).error, folder.starts], ["", [id, next]]);
    });
  }

  test("leaves a job running when NATS, the agent and the stream to Prime all restart", async (t) => {
    const { prime, nats, folder, agent, startAgent, startWorker } = await setUpCluster(t);
    startWorker("--num-workers=1");
    const id = prime.submit({ until: "go" });
    await folder.started(id);
    startWorker();
    await nats.nodes[0].kill();
    await sleep(7000);
    prime.endStream(14);
    await sleep(500);
    await agent.stop("SIGKILL");
    await nats.nodes[0].start();
    startAgent();
    const next = (await prime.ask()).transactionId;
    folder.write("go");
    assert.deepEqual([(await prime.answerTo(id)).error, folder.starts], ["", [id, next]]);
  });

  test("loses no result that was handed to an agent which could not record it", async (t) => {
    const { prime, folder, agent, startAgent, startWorker } = await setUpCluster(t);
    startWorker();
    const ids = [prime.submit({ until: "go" }), prime.submit({ until: "go", act: "fail" })];
    await until(() => folder.starts.length === 2);
    await agent.stop("SIGKILL");
    prime.stop();
    folder.write("go");
    for (const signal of ["SIGTERM", "SIGKILL"]) {
      const between = startAgent();
      await between.says(/the contract can run/);
      await sleep(1500);
      await between.stop(signal);
    }
    await prime.start();
    startAgent();
    const errors = (await Promise.all(ids.map((id) => prime.answerTo(id)))).map(({ error }) => error);
    assert.deepEqual([errors, folder.starts.length], [["", "told to fail"], 2]);
  });

  test("never takes the late report of a worker that was given up for the next attempt's", async (t) => {
    const { prime, folder, agent, startWorker } = await setUpCluster(t);
    const frozen = startWorker("--num-workers=1");
    const id = prime.submit({ until: "go" });
    await folder.started(id);
    frozen.child.kill("SIGSTOP");
    const second = startWorker();
    await until(() => folder.starts.length === 2);
    await agent.says(/counts as dead/);
    second.child.kill("SIGSTOP");
    folder.write("go");
    frozen.child.kill("SIGCONT");
    // A worker stops only when its report has been received.
    assert.equal(await frozen.stop(), 0);
    second.child.kill("SIGCONT");
    assert.deepEqual([(await prime.answerTo(id)).result.attempt, folder.starts.length], [2, 2]);
  });

  test("runs a job whose notice was swallowed while others wait for it, and says so", async (t) => {
    const { prime, nats, folder, agent, startWorker } = await setUpCluster(t, { files: STATE_MODULE.files });
    const { submit, answerTo, ask } = stateCalls(prime);
    const worker = startWorker();
    await ask([["add", "n", 1]]);
    const { client, name } = await lookInto(t, nats);
    // The worker's own pull runs out meanwhile, so ours gets the notice.
    worker.child.kill("SIGSTOP");
    await sleep(1500);
    const pulled = client.subscribe("pulled", { max: 1, timeout: 60_000 });
    client.publish(`$JS.API.CONSUMER.MSG.NEXT.${name}.workers`, "1", { reply: "pulled" });
    const ids = [2, 3, 4].map(() => submit([["add", "n", 1]]));
    for await (const notice of pulled) notice.respond("+ACK");
    worker.child.kill("SIGCONT");
    assert.deepEqual([await Promise.all(ids.map(answerTo)), folder.starts.length], [[[2], [3], [4]], 4]);
    await agent.says(/has not delivered it; handing it over directly/);
  });

  test("works round a stream that delivers nothing, and replaces it", async (t) => {
    const { prime, nats, folder, agent, startWorker } = await setUpCluster(t);
    startWorker();
    await prime.ask();
    const { api, name } = await lookInto(t, nats);
    const { config } = await api(`STREAM.INFO.${name}`);
    assert.equal((await api(`STREAM.UPDATE.${name}`, { ...config, subjects: ["elsewhere"] })).error, undefined);
    await until(async () => (await prime.ask()).error === "" && /so it was replaced/.test(agent.output));
    assert.deepEqual((await api(`STREAM.INFO.${name}`)).config.subjects, config.subjects);
    assert.deepEqual([(await prime.ask()).error, folder.starts.length], ["", prime.answers.length]);
  });

  test("names a worker of another version, and gives it no job", async (t) => {
    const { prime, nats, agent } = await setUpCluster(t);
    const { client, prefix } = await lookInto(t, nats);
    prime.submit();
    const beating = setInterval(() => client.publish(`${prefix}beat`, '{"worker":"old","jobs":[]}'), 500);
    try {
      await unreadyFor(agent, /a worker is of an older version/);
    } finally {
      clearInterval(beating);
    }
    await agent.says(/run the same version/);
    assert.deepEqual((await client.request(`${prefix}claim`, '{"worker":"old","job":"1"}')).json(), { do: "wait" });
  });

  test("has a worker name an agent of another version", async (t) => {
    const { nats, agent, startWorker } = await setUpCluster(t);
    const { client, prefix } = await lookInto(t, nats);
    await agent.stop();
    let reply;
    client.subscribe(`${prefix}beat`, { callback: (_error, message) => reply && message.respond(reply) });
    const worker = startWorker();
    await unreadyFor(worker, /does not reply.*older version/);
    reply = '{"protocol":99}';
    await unreadyFor(worker, /the agent is of a newer version/);
  });
});

test("nothing runs twice while three NATS nodes are killed, frozen and restarted", async (t) => {
  const { faults, repeats } = await runChaos(t, { seed: 5, count: 1500, kills: false, workers: 2, natsNodes: 3 });
  assert.deepEqual([Object.keys(faults).length, repeats], [8, 0]);
});
