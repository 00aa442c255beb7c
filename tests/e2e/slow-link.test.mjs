import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { Folder, PUPPET, start } from "../support/agent.mjs";
import { encodeTransaction, frame, startBarePrime } from "../support/bare-prime.mjs";
import { startRelay, startSlowRelay } from "../support/network.mjs";
import { fixture } from "../support/prime.mjs";
import { until } from "../support/wait.mjs";

/** Every transfer here takes longer than each of these. */
const IMPATIENT = {
  keepalive_seconds: 0.5,
  keepalive_timeout_seconds: 1.5,
  send_timeout_seconds: 2,
  connect_timeout_seconds: 3,
};
const WIDE_WINDOW = 16 << 20;
const UPLOAD = { act: "big", bytes: 300_000 };
const UPLINK = { up: 64_000 };
const causes = (agent) => agent.logs.filter(({ event }) => event === "link.down").map(({ cause }) => cause);

async function overSlowLink(t, payload, { tls, isProxy, windowBytes, up, down, settings, onSession }) {
  const prime = await startBarePrime(t, [frame(encodeTransaction("tx", payload))], { tls, windowBytes, onSession });
  const relay = await startSlowRelay(t, prime.port, { up, down, isProxy });
  const trust = tls && { use_tls: true, tls_cert_path: fixture("tls/ca.pem"), tls_server_name: "localhost" };
  const all = { ...IMPATIENT, ...trust, ...settings };
  const folder = new Folder(PUPPET).configure(isProxy ? "prime.test:8443" : relay.address, all);
  const agent = start(t, folder, undefined, { env: isProxy ? { https_proxy: relay.address } : {} });
  return { prime, agent };
}

async function assertAnsweredOnFirstStream({ prime, agent }) {
  await until(() => prime.answers.length > 0 || causes(agent).length > 0);
  assert.deepEqual(
    prime.answers.map(({ error }) => error),
    [""],
    agent.output,
  );
}

describe("a slow link", { concurrency: 5 }, () => {
  const ways = {
    "in the plain": {},
    "under TLS": { tls: true },
    "through a proxy": { isProxy: true },
    "under TLS through a proxy": { tls: true, isProxy: true },
  };
  for (const [name, way] of Object.entries(ways)) {
    test(`carries an upload into a wide window, ${name}`, async (t) => {
      await assertAnsweredOnFirstStream(await overSlowLink(t, UPLOAD, { ...way, ...UPLINK, windowBytes: WIDE_WINDOW }));
    });

    test(`carries a download of which one frame outlasts the keepalive, ${name}`, async (t) => {
      const settings = { connect_timeout_seconds: 10 };
      const payload = { memo: "x".repeat(20_000) };
      await assertAnsweredOnFirstStream(await overSlowLink(t, payload, { ...way, down: 5000, settings }));
    });
  }

  for (const windowBytes of [4096, 65_535]) {
    test(`carries an upload into a window of ${windowBytes} bytes`, async (t) => {
      await assertAnsweredOnFirstStream(await overSlowLink(t, UPLOAD, { ...UPLINK, windowBytes }));
    });
  }

  test("does not ping more often for an upload, which a strict server would punish", async (t) => {
    let pings = 0;
    const onSession = (session) => session.on("ping", () => pings++);
    const settings = { keepalive_seconds: 60 };
    await assertAnsweredOnFirstStream(await overSlowLink(t, UPLOAD, { ...UPLINK, onSession, settings }));
    assert.equal(pings, 1);
  });

  test("carries a message that outlasts the stream's age, behind the re-delivery of slow work", async (t) => {
    const frames = [
      encodeTransaction("slow", { until: "never" }),
      encodeTransaction("large", { memo: "x".repeat(300_000) }),
    ];
    const prime = await startBarePrime(
      t,
      frames.map((message) => frame(message)),
    );
    const relay = await startSlowRelay(t, prime.port, { down: 48_000 });
    start(t, new Folder(PUPPET).configure(relay.address, { ...IMPATIENT, max_stream_age_seconds: 1 }));
    await until(() => prime.answers.length > 0);
    assert.equal(prime.answers[0].transactionId, "large");
  });

  test("carries a first message that outlasts the time to open, the idle time and the stream's age", async (t) => {
    const settings = { max_idle_seconds: 1.5, max_stream_age_seconds: 1 };
    const payload = { memo: "x".repeat(300_000) };
    await assertAnsweredOnFirstStream(await overSlowLink(t, payload, { down: 64_000, settings }));
  });

  test("finishes an upload after a GOAWAY", async (t) => {
    const link = await overSlowLink(t, { ...UPLOAD, bytes: 450_000 }, { ...UPLINK, windowBytes: WIDE_WINDOW });
    await until(() => link.prime.bytesRead > 0);
    link.prime.streams[0].stream.session.goaway();
    await assertAnsweredOnFirstStream(link);
    await until(() => link.prime.streams.length === 2);
  });

  test("finishes an upload before a stop closes the stream", async (t) => {
    const { prime, agent } = await overSlowLink(
      t,
      { ...UPLOAD, bytes: 50_000 },
      { up: 10_000, windowBytes: WIDE_WINDOW },
    );
    await until(() => prime.bytesRead > 0);
    assert.deepEqual([await agent.stop(), prime.answers.length], [0, 1]);
  });

  test("is found dead in the middle of an upload, after a GOAWAY too", async (t) => {
    const prime = await startBarePrime(t, [frame(encodeTransaction("tx", UPLOAD))], { windowBytes: WIDE_WINDOW });
    const slow = await startSlowRelay(t, prime.port, UPLINK);
    const relay = await startRelay(t, Number(slow.address.split(":")[1]));
    // Only the keepalive can end this stream.
    start(t, new Folder(PUPPET).configure(relay.address, { ...IMPATIENT, send_timeout_seconds: 0 }));
    await until(() => prime.bytesRead > 0);
    prime.streams[0].stream.session.goaway();
    await until(() => prime.bytesRead > 50_000);
    relay.silence();
    await until(() => prime.answers.length > 0);
    assert.equal(prime.streams.length, 2);
  });
});
