import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { describe, test } from "node:test";
import { httpOf } from "../support/agent.mjs";
import { seeded, submitKeyed } from "../support/chaos.mjs";
import { setUpCluster } from "../support/cluster.mjs";
import { checkLedger } from "../support/ledger.mjs";
import { fixture } from "../support/prime.mjs";
import { sleep, until } from "../support/wait.mjs";

describe("a cluster", { concurrency: 4 }, () => {
  test("waits, and says why, with no worker or no NATS, and fails nothing for it", async (t) => {
    const { prime, nats, folder, agent, startWorker } = await setUpCluster(t, {
      settings: { transaction_timeout_seconds: 1 },
    });
    const get = await httpOf(agent);
    const unreadyFor = (reason) => until(async () => reason.test(await (await get("/readyz")).text()));
    const first = prime.submit({ log: "token-123456" }, { secrets: { SC_SECRET_A: "token-123456" } });
    await unreadyFor(/no worker/);
    await sleep(1500);
    const worker = startWorker();
    assert.deepEqual([(await prime.answerTo(first)).error, prime.answers[0].logs], ["", "[secret]\n"]);
    assert.equal(spawnSync("grep", ["-r", "token-123456", nats.folder.path]).status, 1, "a secret reached NATS's disk");
    assert.match(
      await (await (await httpOf(worker))("/metrics")).text(),
      /transactions_total\{outcome="succeeded"\} 1/,
    );

    await nats.nodes[0].kill();
    const second = prime.submit();
    await unreadyFor(/cannot reach NATS/);
    await sleep(7000);
    await nats.nodes[0].start();
    assert.deepEqual([(await prime.answerTo(second)).error, folder.starts], ["", [first, second]]);
  });

  test("is bounded by num_workers on the agent and on each worker", async (t) => {
    const { prime, folder, startWorker } = await setUpCluster(t, { settings: { num_workers: 3 } });
    await Promise.all([1, 2].map(() => startWorker("--num-workers", "2").says(/connected/)));
    for (let i = 0; i < 10; i++) prime.submit({ until: "go" });
    await until(() => folder.starts.length >= 3);
    await sleep(1500);
    assert.deepEqual([folder.starts.length, new Set(folder.notes.map(([, , pid]) => pid)).size], [3, 2]);
    folder.write("go");
    await prime.drained();
  });

  test("leaves a slow worker its transaction, across a restart of the agent and of NATS", async (t) => {
    const { prime, nats, folder, agent, startAgent, startWorker } = await setUpCluster(t);
    startWorker();
    startWorker();
    const id = prime.submit({ until: "go" });
    await folder.started(id);
    await agent.stop("SIGKILL");
    startAgent();
    await sleep(9000);
    await nats.nodes[0].kill();
    await nats.nodes[0].start();
    await sleep(9000);
    folder.write("go");
    assert.deepEqual([(await prime.answerTo(id)).error, folder.starts], ["", [id]]);
  });

  test("moves a dead worker's transaction, and fails it after three", async (t) => {
    const { prime, folder, startWorker } = await setUpCluster(t);
    const id = prime.submit({ until: "never" });
    for (let deaths = 1, diedAt; deaths <= 3; deaths++) {
      const worker = startWorker();
      await until(() => folder.starts.length === deaths);
      if (diedAt) t.diagnostic(`moved after ${Date.now() - diedAt} ms`);
      await worker.stop("SIGKILL");
      diedAt = Date.now();
    }
    startWorker();
    assert.match((await prime.answerTo(id)).error, /3 workers died/);
    assert.equal(folder.starts.length, 3);
  });

  test("decides in the agent whose fault a crash on a worker was", async (t) => {
    const { prime, folder, startWorker } = await setUpCluster(t);
    startWorker();
    const bystander = prime.submit({ until: "go" });
    await folder.started(bystander);
    const culprit = prime.submit({ act: "segfault" });
    await until(() => folder.starts.length >= 3);
    folder.write("go");
    assert.match((await prime.answerTo(culprit)).error, /killed by SIG/);
    assert.deepEqual([(await prime.answerTo(bystander)).result.attempt, folder.starts.length], [2, 4]);
  });

  test("takes no worker for dead after a pause of the agent", async (t) => {
    const { prime, folder, agent, startWorker } = await setUpCluster(t);
    startWorker();
    startWorker();
    const id = prime.submit({ until: "go" });
    await folder.started(id);
    agent.child.kill("SIGSTOP");
    await sleep(8000);
    agent.child.kill("SIGCONT");
    prime.endStream(14);
    await sleep(3000);
    folder.write("go");
    assert.deepEqual([(await prime.answerTo(id)).result.attempt, folder.starts], [1, [id]]);
  });

  test("lets a stopping worker deliver what it is running", async (t) => {
    const { prime, folder, startWorker } = await setUpCluster(t);
    const worker = startWorker();
    const id = prime.submit({ sleep: 1500 });
    await folder.started(id);
    assert.deepEqual([await worker.stop(), (await prime.answerTo(id)).error], [0, ""]);
  });

  test("names max_payload, and isolates a contract as the agent does", async (t) => {
    const { prime, startWorker } = await setUpCluster(t);
    startWorker();
    assert.match((await prime.ask({ memo: "x".repeat(2 << 20) })).error, /the transaction is .*max_payload/);
    assert.match((await prime.ask({ act: "big", bytes: 2 << 20 })).error, /the result is .*max_payload/);
    assert.match((await prime.ask({ act: "exit" })).error, /process.exit/);
    assert.equal((await prime.ask()).error, "");
  });

  test("uses NATS's TLS, client certificates and passwords, for a script too", async (t) => {
    const [ca, cert, client, key] = ["ca.pem", "server.pem", "client.pem", "leaf.key"].map((name) =>
      fixture(`tls/${name}`),
    );
    const extra = `tls { cert_file: "${cert}", key_file: "${key}", ca_file: "${ca}", verify: true }\nauthorization { user: me, password: "nats-password" }`;
    const settings = {
      cluster_user: "me",
      cluster_password_file: "password",
      cluster_tls_ca_path: ca,
      cluster_tls_cert_path: client,
      cluster_tls_key_path: key,
    };
    const files = { "process.sh": `echo '{"data": 7}'`, password: "nats-password\n", wrong: "not-the-password" };
    const { prime, startWorker } = await setUpCluster(t, { nats: { extra }, settings, files });
    await startWorker("--cluster-password-file", "wrong").says(/cannot reach NATS.*Authorization/i);
    await startWorker("--cluster-tls-ca-path", fixture("tls/other-ca.pem")).says(
      /cannot reach NATS.*(certificate|verify|issuer)/i,
    );
    startWorker();
    assert.equal((await prime.ask()).result, 7);
  });
});

test("the ledger holds on three NATS nodes while workers, a node and the agent are killed", async (t) => {
  const cluster = await setUpCluster(t, { nats: { nodes: 3 }, settings: { order_by: "payload.key", num_workers: 12 } });
  const { prime, nats, folder, startWorker } = cluster;
  let { agent } = cluster;
  const workers = [1, 2, 3].map(() => startWorker());
  const ids = submitKeyed(prime, 3000, seeded(3), 20);
  const killWorker = async () => {
    await workers.shift().stop("SIGKILL");
    workers.push(startWorker());
  };
  const killAgent = async () => {
    await agent.stop("SIGKILL");
    agent = cluster.startAgent();
  };
  const faults = [
    killWorker,
    () => nats.nodes[0].kill(),
    killAgent,
    () => nats.nodes[0].start(),
    killWorker,
    killAgent,
  ];
  for (const [index, inflict] of faults.entries()) {
    await until(
      () => prime.pending.size < 3000 - 400 * (index + 1),
      () => `progress: ${agent.output}`,
      120_000,
    );
    await inflict();
  }
  await prime.drained(120_000);
  await agent.stop();
  t.diagnostic(`${await checkLedger(t, { prime, folder, ids })} repeat runs`);
});
