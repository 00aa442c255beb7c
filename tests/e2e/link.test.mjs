import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { Folder, httpOf, PUPPET, setUp, start } from "../support/agent.mjs";
import { startHttp2, startRelay, tcpServer } from "../support/network.mjs";
import { API_KEY, Prime } from "../support/prime.mjs";
import { descriptors } from "../support/resources.mjs";
import { freePort, settled, sleep, until } from "../support/wait.mjs";

const QUICK_PINGS = { keepalive_seconds: 0.3, keepalive_timeout_seconds: 1 };
const downs = (agent) => agent.logs.filter(({ event }) => event === "link.down");

async function behindRelay(t, settings) {
  const prime = await Prime.start(t);
  const relay = await startRelay(t, prime.port);
  const folder = new Folder(PUPPET).configure(relay.address, settings);
  return { prime, relay, folder, agent: start(t, folder) };
}

describe("the link", { concurrency: 3 }, () => {
  test("sends the three metadata headers, with ids as they were typed", async (t) => {
    const prime = await Prime.start(t);
    const config = `server_address: ${prime.address}\nchain_id: 007\nsmart_contract_id: 12e4567\napi_key: ${API_KEY}\n`;
    start(t, new Folder({ ...PUPPET, "config.yaml": config }), ["-config", "config.yaml"]);
    await prime.ask();
    const [metadata] = prime.streams;
    assert.deepEqual(
      [metadata["x-chain-id"], metadata["x-smart-contract-id"], metadata["x-api-key"]],
      ["007", "12e4567", API_KEY],
    );
  });

  test("comes back after a server restart, and gets what queued meanwhile", async (t) => {
    const { prime, agent } = await setUp(t);
    await prime.ask();
    prime.stop();
    const id = prime.submit();
    await agent.says(/connection refused/);
    await prime.start();
    assert.equal((await prime.answerTo(id)).result.id, id);
  });

  test("reconnects after a clean end and after a status, and logs the server's words", async (t) => {
    const { prime, agent } = await setUp(t);
    await prime.ask();
    prime.endStream();
    await prime.ask();
    prime.endStream(13, "the database is on fire");
    await prime.ask();
    await agent.says(/the server closed the stream[\s\S]*INTERNAL.*the database is on fire/);
    assert.equal(prime.streams.length, 3);
  });

  test("keeps retrying a refused key, and never logs it", async (t) => {
    const { prime, agent } = await setUp(t, { settings: { api_key: "a-wrong-key-123" } });
    prime.submit();
    await until(() => prime.refusals >= 4);
    assert.match(agent.output, /UNAUTHENTICATED.*invalid API key.*check api_key/);
    assert.doesNotMatch(agent.output, /a-wrong-key-123|connected to/);
    assert.equal(agent.status, undefined);
  });

  test("exits 1 when max_reconnect_attempts is used up", async (t) => {
    const { prime, agent } = await setUp(t, { settings: { api_key: "a-wrong-key-123", max_reconnect_attempts: 2 } });
    assert.equal(await agent.exited, 1);
    assert.equal(prime.refusals, 3);
    assert.match(agent.output, /giving up after 2 reconnects/);
  });

  test("finds a silently dead link by its pings, while the contract is busy, and runs nothing twice", async (t) => {
    const { prime, relay, folder, agent } = await behindRelay(t, QUICK_PINGS);
    const id = prime.submit({ until: "go" });
    await folder.started(id);
    const [socket] = relay.sockets;
    relay.silence();
    await until(() => prime.streams.length >= 2 && socket.destroyed);
    folder.write("go");
    assert.equal((await prime.answerTo(id)).error, "");
    assert.equal(downs(agent)[0].cause, "keepalive_timeout");
    assert.deepEqual(folder.starts, [id]);
  });

  test("reads a bounded part of a backlog, and finds a dead link while reading is paused", async (t) => {
    const { prime, relay, folder, agent } = await behindRelay(t, QUICK_PINGS);
    for (let i = 0; i < 20_000; i++) prime.submit({ until: "go", memo: "x".repeat(1000) });
    await folder.started("tx-1");
    assert.ok((await settled(() => prime.delivered)) < 5000, `${prime.delivered} were read`);
    relay.silence();
    await agent.says(/a ping went unanswered/);
  });

  test("bounds read-ahead by size too", async (t) => {
    const { prime, folder } = await setUp(t);
    const memo = "x".repeat(2 << 20);
    for (let i = 0; i < 80; i++) prime.submit({ until: "go", memo });
    await folder.started("tx-10");
    assert.ok((await settled(() => prime.delivered, 1500)) < 50, `${prime.delivered} were read`);
  });

  test("stops running transactions while answers cannot be sent, and goes on afterwards", async (t) => {
    const { prime, folder } = await setUp(t, { settings: { journal: false } });
    prime.deaf = true;
    for (let i = 0; i < 200; i++) prime.submit({ act: "big", bytes: 1 << 20 });
    await folder.started("tx-10");
    assert.ok((await settled(() => folder.starts.length, 1500)) < 120, `${folder.starts.length} were run`);
    prime.resumeReading();
    await prime.drained();
    assert.deepEqual(
      folder.starts,
      Array.from({ length: 200 }, (_, i) => `tx-${i + 1}`),
    );
  });

  test("ends the stream when a send makes no progress, and answers on the next", async (t) => {
    const { prime, folder, agent } = await setUp(t, {
      settings: { send_timeout_seconds: 1, http_listen: "127.0.0.1:0" },
    });
    prime.deaf = true;
    const ids = Array.from({ length: 40 }, () => prime.submit({ act: "big", bytes: 200_000 }));
    await agent.says(/the server took no answers for 1 s/);
    prime.resumeReading();
    await prime.drained();
    assert.deepEqual(folder.starts, ids);
    assert.ok((await (await (await httpOf(agent))("/status")).json()).deadline_hits.send >= 1);
  });

  test("carries 3 MiB each way", async (t) => {
    const { prime } = await setUp(t);
    const data = "é".repeat(1.5 * 2 ** 20);
    assert.equal((await prime.ask({ act: "echo", data })).result, data);
  });

  test("gives up on a listener that never speaks, and tries again", async (t) => {
    let connections = 0;
    const { address } = await tcpServer(t, () => connections++);
    const agent = start(t, new Folder(PUPPET).configure(address, { connect_timeout_seconds: 0.3 }));
    await until(() => connections >= 3);
    assert.equal(downs(agent)[0].cause, "open_timeout");
  });

  test("doubles its ping interval on too_many_pings, and keeps it", async (t) => {
    let strikes = 0;
    let runs = 0;
    const scold = (session) => {
      let pings = 0;
      session.on("ping", () => {
        if (++pings === 4 && strikes++ < 2) session.goaway(11, 0, Buffer.from("too_many_pings"));
      });
    };
    const address = await startHttp2(t, (stream) => runs++ + stream.resume(), { onSession: scold });
    const agent = start(t, new Folder(PUPPET).configure(address, { keepalive_seconds: 0.2 }));
    await agent.says(/too_many_pings; pinging every 0.4 s[\s\S]*too_many_pings; pinging every 0.8 s/);
    await until(() => runs === 3);
  });

  test("survives 200 rounds of end, GOAWAY and redial, with nothing left open", async (t) => {
    let runs = 0;
    const address = await startHttp2(t, (stream) => {
      const { session } = stream;
      stream.respond({ ":status": 200, "content-type": "application/grpc", "grpc-status": "0" }, { endStream: true });
      session.goaway();
      runs++;
    });
    const agent = start(
      t,
      new Folder(PUPPET).configure(address, { reconnect_delay_seconds: 0.001, max_backoff_seconds: 0.001 }),
    );
    await until(() => runs >= 20);
    const before = descriptors(agent.pid);
    await until(() => runs >= 220);
    assert.ok(descriptors(agent.pid) <= before + 3);
    assert.doesNotMatch(agent.output, /MaxListeners|has a bug/);
    assert.equal(await agent.stop(), 0);
  });

  test("answers running work once after a GOAWAY, and redials without backoff", async (t) => {
    const serverOptions = { "grpc.max_connection_age_ms": 2500, "grpc.max_connection_age_grace_ms": 60_000 };
    const { prime, folder, agent } = await setUp(t, {
      prime: { serverOptions },
      settings: { reconnect_delay_seconds: 600 },
    });
    const { error } = await prime.ask({ sleep: 3500 });
    await until(() => prime.streams.length >= 2);
    await agent.says(/GOAWAY.*reconnecting now/);
    assert.deepEqual([error, prime.answers.length, folder.starts.length], ["", 1, 1]);
  });

  for (const [setting, cause] of [
    ["max_stream_age_seconds", "max_age"],
    ["max_idle_seconds", "idle"],
  ]) {
    test(`renews the stream by ${setting}, after answering short work`, async (t) => {
      const { prime, agent } = await setUp(t, { settings: { [setting]: 0.5, reconnect_delay_seconds: 600 } });
      await prime.ask({ sleep: 800 });
      await until(() => prime.streams.length >= 3);
      assert.deepEqual([downs(agent)[0].cause, prime.delivered], [cause, 1]);
    });
  }

  test("reopens at once when a proxy resets a stream that had been up for a while", async (t) => {
    const { prime, relay, agent } = await behindRelay(t, { reconnect_delay_seconds: 600 });
    for (let round = 1; round <= 2; round++) {
      await prime.ask();
      await sleep(5200);
      relay.cut();
    }
    await prime.ask();
    assert.deepEqual(
      downs(agent).map(({ retry_in_ms }) => retry_in_ms),
      [0, 0],
    );
  });

  test("fails over at once, and returns to the preferred server without losing work", async (t) => {
    const [first, second] = [await Prime.start(t), await Prime.start(t)];
    first.stop();
    const servers = [
      { address: second.address, priority: 2 },
      { address: first.address, priority: 1 },
    ];
    const folder = new Folder(PUPPET).configure(undefined, { servers });
    const agent = start(t, folder);
    const id = second.submit({ until: "go" });
    await folder.started(id);
    await first.start();
    first.submit({ until: "go" }, { id });
    await until(() => first.connected);
    assert.ok(!second.connected, "a second stream was opened beside the first");
    await first.ask({}, { id: "on-first" });
    folder.write("go");
    await first.answerTo(id);
    assert.deepEqual([folder.starts, second.answers], [[id, "on-first"], []]);
    assert.deepEqual(
      downs(agent).map(({ cause, retry_in_ms }) => [cause, retry_in_ms]),
      [
        ["connect", 0],
        ["preferred_server", 0],
      ],
    );
  });

  test("rests a server that says RESOURCE_EXHAUSTED", async (t) => {
    const [first, second] = [await Prime.start(t), await Prime.start(t)];
    first.rejectWith = { code: 8, details: "too many contracts" };
    const servers = [{ address: first.address }, { address: second.address, priority: 1 }];
    const agent = start(
      t,
      new Folder(PUPPET).configure(undefined, { servers, reconnect_delay_seconds: 600, max_backoff_seconds: 600 }),
    );
    await second.ask();
    assert.deepEqual([first.refusals, downs(agent)[0].cause], [1, "exhausted"]);
  });

  test("dials a name, dns:/// and a Unix socket", async (t) => {
    const socket = `unix://${new Folder().at("prime.sock")}`;
    const port = await freePort();
    for (const [options, address] of [
      [{ port }, `dns:///localhost:${port}`],
      [{ bind: socket }, socket],
    ]) {
      const { prime } = await setUp(t, { prime: options, settings: { server_address: address } });
      assert.equal((await prime.ask()).error, "");
    }
  });
});
