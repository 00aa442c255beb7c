import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { describe, test } from "node:test";
import { gzipSync } from "node:zlib";
import { Folder, PUPPET, start } from "../support/agent.mjs";
import { encodeTransaction, frame, GRPC_HEAD, startBarePrime } from "../support/bare-prime.mjs";
import { startHttp2 } from "../support/network.mjs";
import { until } from "../support/wait.mjs";

const MIB = 1 << 20;
const GZIP = { head: { "grpc-encoding": "gzip" } };
const zipped = (id, payload) => frame(gzipSync(encodeTransaction(id, payload)), 1);
const peakMb = ({ pid }) => /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1] / 1024;

function dial(t, address, settings) {
  const agent = start(t, new Folder(PUPPET).configure(address, { reconnect_delay_seconds: 600, ...settings }));
  return { agent, firstEnd: () => until(() => agent.logs.find(({ event }) => event === "link.down")) };
}

describe("compressed messages", { concurrency: 3 }, () => {
  test("gzip is offered, and read beside plain messages", async (t) => {
    const data = "é".repeat(MIB);
    const frames = [zipped("a", { act: "echo", data }), frame(encodeTransaction("b", { act: "echo", data: 1 }))];
    const prime = await startBarePrime(t, frames, GZIP);
    dial(t, prime.address);
    await until(() => prime.answers.length === 2);
    const results = prime.answers.map(({ transactionId, resultJson }) => [transactionId, JSON.parse(resultJson)]);
    assert.deepEqual(Object.fromEntries(results), { a: data, b: 1 });
    assert.equal(prime.streams[0].headers["grpc-accept-encoding"], "gzip");
  });

  test("those that inflate past max_transaction_bytes get error answers, one at a time", async (t) => {
    const frames = Array(100).fill(zipped("big", { memo: "x".repeat(8 * MIB) }));
    const prime = await startBarePrime(t, frames, GZIP);
    const { agent } = dial(t, prime.address, { max_transaction_bytes: MIB });
    await until(() => prime.answers.length === frames.length);
    assert.match(prime.answers[0].error, /over max_transaction_bytes/);
    assert.ok(peakMb(agent) < 600, `800 MB of messages took ${peakMb(agent)} MB`);
  });

  test("one that inflates past the ceiling ends the stream, in bounded memory", async (t) => {
    const twoGib = Buffer.concat(Array(128).fill(gzipSync(Buffer.alloc(16 * MIB))));
    const prime = await startBarePrime(t, [frame(twoGib, 1)], GZIP);
    const { agent, firstEnd } = dial(t, prime.address);
    const { cause, level, message } = await firstEnd();
    assert.deepEqual([cause, level], ["too_large", "error"]);
    assert.match(message, /BLOCKED.*inflates to over the stream's ceiling/);
    assert.ok(peakMb(agent) < 600, `it took ${peakMb(agent)} MB`);
  });

  for (const [name, message, head, said] of [
    ["broken gzip", frame(Buffer.from("no gzip"), 1), GZIP.head, /cannot be inflated/],
    ["another encoding", zipped("a", {}), { "grpc-encoding": "zstd" }, /"zstd"; have it use gzip/],
    ["compression with no encoding", zipped("a", {}), {}, /"identity"; have it use gzip/],
  ]) {
    test(`${name} is named`, async (t) => {
      const prime = await startBarePrime(t, [message], { head });
      assert.match((await dial(t, prime.address).firstEnd()).message, said);
    });
  }
});

describe("a status is kept", { concurrency: 3 }, () => {
  const refusal = (message, more) => ({ "grpc-status": "16", "grpc-message": message, ...more });
  const statuses = {
    "a bare percent sign": [refusal("100% of%20it%"), /UNAUTHENTICATED: "100% of it%"/],
    "escapes that are not UTF-8": [refusal("caf%C3%A9 %E2%98"), /UNAUTHENTICATED: "café \uFFFD"/],
    "unescaped UTF-8": [refusal(Buffer.from("ключ").toString("latin1")), /UNAUTHENTICATED: "ключ"/],
    "broken details": [refusal("expired", { "grpc-status-details-bin": "!" }), /UNAUTHENTICATED: "expired"/],
    "an unknown code": [refusal("expired", { "grpc-status": "99" }), /UNKNOWN: "status 99: expired"/],
  };
  for (const [name, [fields, said]] of Object.entries(statuses)) {
    test(`with ${name}, in headers and in trailers`, async (t) => {
      const inHeaders = (stream) => stream.respond({ ...GRPC_HEAD, ...fields }, { endStream: true });
      const inTrailers = (stream) => {
        stream.respond(GRPC_HEAD, { waitForTrailers: true });
        stream.on("wantTrailers", () => stream.sendTrailers(fields)).end();
      };
      for (const onRun of [inHeaders, inTrailers]) {
        assert.match((await dial(t, await startHttp2(t, onRun)).firstEnd()).message, said);
      }
    });
  }

  test("beside an HTTP error", async (t) => {
    const onRun = (stream) => stream.respond({ ":status": 503, ...refusal("expired") }, { endStream: true });
    assert.match((await dial(t, await startHttp2(t, onRun)).firstEnd()).message, /UNAUTHENTICATED: "expired"/);
  });
});

test("answers go on when the server widens the window of a stream that is open, as grpc-go does", async (t) => {
  const sessions = [];
  const prime = await startBarePrime(t, [frame(encodeTransaction("first", { act: "big", bytes: 3 * MIB }))], {
    onSession: (one) => sessions.push(one),
  });
  const { agent } = dial(t, prime.address, { send_timeout_seconds: 5 });
  await until(() => prime.answers.length === 1);
  const [session] = sessions;
  session.setLocalWindowSize(8 * MIB);
  await new Promise((resolve) => session.settings({ initialWindowSize: MIB }, resolve));
  for (const id of ["a", "b", "c"])
    prime.streams[0].stream.write(frame(encodeTransaction(id, { act: "big", bytes: 3 * MIB })));
  await until(() => prime.answers.length === 4 || agent.output.includes("link.down"));
  assert.equal(prime.answers.length, 4, agent.output);
});
