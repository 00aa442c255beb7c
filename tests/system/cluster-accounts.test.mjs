import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { describe, test } from "node:test";
import { PUPPET, run } from "../support/agent.mjs";
import { setUpCluster, unreadyFor } from "../support/cluster.mjs";
import { makeCredentials, natsClient, startNats } from "../support/nats.mjs";
import { freePort, sleep } from "../support/wait.mjs";

/** The permissions that docs/cluster.md lists. */
const NEEDED = {
  publish: [
    "prime-agent.>",
    "_INBOX.>",
    "$JS.API.STREAM.INFO.*",
    "$JS.API.STREAM.CREATE.*",
    "$JS.API.STREAM.DELETE.*",
    "$JS.API.CONSUMER.INFO.*.workers",
    "$JS.API.CONSUMER.CREATE.*.workers",
    "$JS.API.CONSUMER.MSG.NEXT.*.workers",
    "$JS.ACK.>",
  ],
  subscribe: ["prime-agent.>", "_INBOX.>"],
};

/** One account, with the users `agent` and `worker`. */
function account({ jetstream = "max_mem: -1", limits = "", agent = NEEDED, worker = NEEDED } = {}) {
  const users = Object.entries({ agent, worker }).map(
    ([user, permissions]) => `{ user: ${user}, password: nats-password, permissions: ${JSON.stringify(permissions)} }`,
  );
  return `accounts { A { users: [${users}], jetstream: { ${jetstream} }, limits: { ${limits} } } }`;
}

async function setUpAccount(t, options = {}) {
  const scene = await setUpCluster(t, {
    nats: { extra: account(options), jetstream: options.server },
    settings: { cluster_user: "agent", cluster_password_file: "password" },
    files: { ...PUPPET, password: "nats-password" },
  });
  return { ...scene, worker: scene.startWorker("--cluster-user=worker") };
}

async function doctor(t, folder) {
  const { status, stdout } = await run(t, folder, ["doctor", "--json"]);
  return { status, ...JSON.parse(stdout) };
}

async function assertTold(t, { agent, folder }, reason) {
  await unreadyFor(agent, reason);
  await agent.says(reason);
  const { status, checks } = await doctor(t, folder);
  assert.equal(status, 1);
  assert.match(checks.at(-1).detail, reason);
}

const denying = (side, subject) => ({ ...NEEDED, [side]: { allow: NEEDED[side], deny: [subject] } });

describe("a cluster in a NATS account", { concurrency: 4 }, () => {
  test("works within tight limits and the documented permissions, and fails a job that cannot fit", async (t) => {
    const { prime, folder } = await setUpAccount(t, {
      jetstream: "max_mem: 300KB, max_streams: 1, max_consumers: 1, max_bytes_required: true, max_ack_pending: 2",
      limits: "max_payload: 500KB, max_subscriptions: 15, max_connections: 3",
      server: "limits { max_request_batch: 3 }",
    });
    for (let i = 0; i < 30; i++) prime.submit({ memo: "x".repeat(400_000) });
    await prime.drained();
    assert.deepEqual([prime.answers.filter(({ error }) => error), folder.starts.length], [[], 30]);
    assert.match((await prime.ask({ memo: "x".repeat(600_000) })).error, /the transaction is .*max_payload/);
    const { status, checks } = await doctor(t, folder);
    assert.deepEqual([status, checks.find(({ step }) => step === "workers").detail], [0, "1 connected"]);
  });

  test("keeps secrets off NATS's disk, even if the account may store only there", async (t) => {
    const { prime, nats, folder } = await setUpAccount(t, { server: "max_mem: 1KB" });
    const { error } = await prime.ask({ memo: "memo-123456" }, { secrets: { SC_SECRET_A: "token-123456" } });
    assert.deepEqual([error, folder.starts.length], ["", 1]);
    assert.equal(spawnSync("grep", ["-rq", "job\\.", nats.folder.path]).status, 0);
    assert.equal(spawnSync("grep", ["-rE", "(token|memo)-123456", nats.folder.path]).status, 1);
  });

  for (const [side, subject, reason] of [
    ["publish", "prime-agent.*.job.*", /no permission to publish to prime-agent\.\S+\.job\.>/],
    ["subscribe", "prime-agent.*.report", /no permission to subscribe to prime-agent\.\S+\.report/],
  ]) {
    test(`tells that the agent may not ${side} to ${subject}, and goes on once it may`, async (t) => {
      const scene = await setUpAccount(t, { agent: denying(side, subject) });
      const id = scene.prime.submit();
      await assertTold(t, scene, reason);
      scene.nats.nodes[0].reload(account());
      assert.deepEqual([(await scene.prime.answerTo(id)).error, scene.folder.starts], ["", [id]]);
    });
  }

  test("tells, on the agent too, of a permission that its workers lack", async (t) => {
    const scene = await setUpAccount(t, { worker: denying("publish", "prime-agent.*.report") });
    const reason = /no permission to publish to prime-agent\.\S+\.report/;
    await unreadyFor(scene.worker, reason);
    await assertTold(t, scene, reason);
  });

  test("names the limit that leaves no room for the stream", async (t) => {
    const scene = await setUpAccount(t, { jetstream: "max_mem: 1KB, max_file: 1KB" });
    await assertTold(t, scene, /insufficient.*raise the JetStream max_mem/);
  });

  test("names the limit on the size of a stream", async (t) => {
    const scene = await setUpAccount(t, { jetstream: "mem_max_stream_bytes: 100KB, disk_max_stream_bytes: 100KB" });
    await assertTold(t, scene, /raise the account's mem_max_stream_bytes/);
  });

  test("has doctor find that the agent may not delete the stream", async (t) => {
    const { folder } = await setUpAccount(t, { agent: denying("publish", "$JS.API.STREAM.DELETE.*") });
    const { status, checks } = await doctor(t, folder);
    assert.equal(status, 1);
    assert.match(checks.at(-1).detail, /no permission to publish to \$JS\.API\.STREAM\.DELETE\.\*/);
  });

  test("keeps a worker unready for as long as it may not pull", async (t) => {
    const { worker } = await setUpAccount(t, { worker: denying("publish", "$JS.API.CONSUMER.MSG.NEXT.*.workers") });
    await unreadyFor(worker, /no permission to publish to \S+MSG\.NEXT/);
    const before = worker.output.length;
    // Longer than a refusal is remembered.
    await sleep(10_000);
    assert.doesNotMatch(worker.output.slice(before), /connected to/);
    await worker.says(/leaving the NATS node n0/);
  });

  test("works on a leaf node, with a Python contract", async (t) => {
    const port = await freePort();
    await startNats(t, { name: "hub", jetstream: "domain: hub", extra: `leafnodes { listen: "127.0.0.1:${port}" }` });
    const { prime, nats, startWorker } = await setUpCluster(t, {
      nats: { jetstream: "domain: leaf", extra: `leafnodes { remotes: [{ url: "nats://127.0.0.1:${port}" }] }` },
      files: { "process.py": 'def process(tx_json, env_vars, secrets):\n    return {"data": 7}\n' },
    });
    startWorker();
    assert.equal((await prime.ask()).result, 7);
    assert.equal((await (await natsClient(t, nats)).stream()).config.storage, "memory");
  });

  test("signs in with a token, for a stdin contract", async (t) => {
    const { prime, startWorker } = await setUpCluster(t, {
      nats: { extra: 'authorization { token: "nats-token-123" }' },
      settings: { cluster_token_file: "token", contract_kind: "stdin" },
      files: {
        "process.sh": `grep -q marker && echo '{"seen": true}'`,
        token: "nats-token-123\n",
        wrong: "wrong-token",
      },
    });
    const refused = startWorker("--cluster-token-file=wrong");
    await refused.says(/Authorization.*cluster_token_file/);
    startWorker();
    assert.deepEqual((await prime.ask({ memo: "marker" })).result, { seen: true });
    assert.doesNotMatch(refused.output, /wrong-token/);
  });

  test("signs in with a .creds file", async (t) => {
    const { extra, creds } = makeCredentials();
    const { prime, startWorker } = await setUpCluster(t, {
      nats: { extra },
      settings: { cluster_credentials_file: "user.creds" },
      files: { ...PUPPET, "user.creds": creds, "other.creds": makeCredentials().creds },
    });
    await startWorker("--cluster-credentials-file=other.creds").says(/Authorization/);
    startWorker();
    assert.equal((await prime.ask()).error, "");
  });
});
