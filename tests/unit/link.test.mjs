import assert from "node:assert/strict";
import { createServer } from "node:http2";
import { test } from "node:test";
import fc from "fast-check";
import { loadPrimeConfig } from "../../src/config/prime.ts";
import { Outbox } from "../../src/engine/outbox.ts";
import { answerEncoder, transactionDecoder } from "../../src/link/grpc/codec.ts";
import { FrameReader, joinFrames } from "../../src/link/grpc/frames.ts";
import { Link } from "../../src/link/link.ts";
import { FrameEditor } from "../../src/link/net/frame-editor.ts";
import { takeOutGoaways } from "../../src/link/net/goaway.ts";
import { proxyFor } from "../../src/link/net/proxy.ts";
import { alternateFamilies } from "../../src/link/net/routes.ts";
import { SendWindow } from "../../src/link/net/send-window.ts";
import { BUILT_IN } from "../../src/link/schema/binding.ts";
import { ServerChoice } from "../../src/link/servers.ts";
import { FakeClock } from "../support/clock.mjs";
import { heapMb } from "../support/heap.mjs";
import { http2Frame, http2FramesIn } from "../support/http2-frames.mjs";
import { freePort, listen, until } from "../support/wait.mjs";

/** A real link over real sockets, on a fake clock. `next` gives its next event of a type. */
function startLink(port, flags = {}, accept = () => {}) {
  const clock = new FakeClock();
  const env = { AGENT_API_KEY: "k" };
  const { prime, settings } = loadPrimeConfig({
    env,
    flags: { server_address: `127.0.0.1:${port}`, chain_id: "c", smart_contract_id: "s", ...flags },
  });
  let waiter;
  const openIntake = () => {
    const answers = new Outbox(() => {});
    return { answers, busy: false, accept, whenRoom() {}, finish: () => answers.end(), abandon: () => answers.end() };
  };
  const emit = (event) => event.type === waiter?.type && waiter.resolve(event);
  const link = new Link({
    prime,
    settings,
    schema: BUILT_IN,
    env,
    pings: { leastIntervalMs: 0 },
    clock,
    random: () => 0.5,
    emit,
    openIntake,
  });
  const next = (type) =>
    new Promise((resolve) => {
      waiter = { type, resolve };
    });
  const done = link.run();
  return { clock, next, stop: () => Promise.all([link.cut(), done]) };
}

/** A gRPC message of the built-in schema with an id and a transaction; the two messages share those field numbers. */
const frame = (text) => joinFrames([answerEncoder(BUILT_IN)({ transactionId: "id", resultJson: text })]);

async function serve(port, onStream) {
  const sockets = new Set();
  const server = createServer().on("connection", (socket) => sockets.add(socket));
  server.on("stream", (stream) => {
    stream
      .on("error", () => {})
      .resume()
      .respond({ ":status": 200, "content-type": "application/grpc" });
    onStream(stream);
  });
  await listen(server, port);
  const close = () => {
    for (const socket of sockets) socket.resetAndDestroy();
    return new Promise((resolve) => server.close(resolve));
  };
  return { close };
}

test("the default backoff is min(120, 3 × 2^attempts) + random(0, 3) seconds", async () => {
  const { clock, next, stop } = startLink(await freePort());
  const delays = [];
  while (delays.length < 9) {
    const { retryInMs } = await next("link.down");
    delays.push(retryInMs / 1000);
    clock.advance(retryInMs);
  }
  await stop();
  assert.deepEqual(delays, [4.5, 7.5, 13.5, 25.5, 49.5, 97.5, 121.5, 121.5, 121.5]);
});

test("six months of outage leave the backoff at its top and no timer behind, and then the link comes up", async () => {
  const port = await freePort();
  const { clock, next, stop } = startLink(port, { max_backoff_seconds: "10800" });
  let last;
  while (clock.now() < 183 * 86_400_000) {
    clock.advance(last?.retryInMs ?? 0);
    last = await next("link.down");
  }
  assert.deepEqual([Math.round(last.retryInMs), clock.pendingTimers], [10_801_500, 1]);
  const server = await serve(port, (stream) => stream.write(frame("{}")));
  clock.advance(last.retryInMs);
  await next("link.up");
  await stop();
  await server.close();
  assert.equal(clock.pendingTimers, 0);
});

for (const [upSeconds, afterStream, afterNextFailure] of [
  [4, 25.5, 49.5],
  [5, 0, 25.5],
  [59, 0, 25.5],
  [60, 0, 4.5],
]) {
  test(`after three failures, a stream of ${upSeconds} s is followed by waits of ${afterStream} s and ${afterNextFailure} s`, async () => {
    const port = await freePort();
    const { clock, next, stop } = startLink(port, { keepalive_seconds: "0" });
    let down = await next("link.down");
    for (let more = 2; more > 0; more--) {
      clock.advance(down.retryInMs);
      down = await next("link.down");
    }
    const server = await serve(port, (stream) => stream.write(frame("{}")));
    clock.advance(down.retryInMs);
    await next("link.up");
    clock.advance(upSeconds * 1000);
    const closed = server.close();
    const first = await next("link.down");
    clock.advance(first.retryInMs);
    const second = await next("link.down");
    await Promise.all([stop(), closed]);
    assert.deepEqual([first.retryInMs / 1000, second.retryInMs / 1000], [afterStream, afterNextFailure]);
  });
}

// The stock transport of @connectrpc/connect 2.3.0 keeps every message of a call. This catches any upgrade or change
// that brings such a leak into our stream.
test("a long stream keeps none of its messages", async () => {
  const port = await freePort();
  const message = frame("x".repeat(20_000));
  const server = await serve(port, async (stream) => {
    for (let sent = 0; sent < 5000; sent++)
      if (!stream.write(message)) await new Promise((go) => stream.once("drain", go));
  });
  const before = heapMb();
  let count = 0;
  const { stop } = startLink(port, {}, () => count++);
  await until(() => count === 5000);
  const grownMb = heapMb() - before;
  await stop();
  await server.close();
  assert.ok(grownMb < 30, `100 MB of messages left ${grownMb} MB`);
});

test("servers are chosen by priority, then health, then weight", () => {
  const [light, heavy, spare] = [
    { priority: 0, weight: 1 },
    { priority: 0, weight: 3 },
    { priority: 1, weight: 100 },
  ];
  const clock = new FakeClock();
  let draw = 0;
  const choice = new ServerChoice(
    [spare, light, heavy],
    { reconnect_delay_seconds: 3, max_backoff_seconds: 120 },
    clock,
    () => draw,
  );
  const chosenAt = (value) => {
    draw = value;
    return choice.next().server;
  };
  assert.deepEqual([0, 0.24, 0.26, 0.99].map(chosenAt), [light, light, heavy, heavy]);
  choice.rest(heavy, { raise: true });
  choice.rest(light, { raise: false });
  assert.deepEqual(choice.next(), { server: spare, waitMs: 0 });
  clock.advance(10_000);
  assert.equal(chosenAt(0.99), light);
});

test("frames come out whole, however the bytes are cut", () => {
  const property = fc.property(
    fc.array(fc.uint8Array({ maxLength: 40 })),
    fc.integer({ min: 1, max: 60 }),
    fc.integer({ min: 1, max: 5 }),
    (messages, step, pushesAtOnce) => {
      const bytes = joinFrames(messages);
      const reader = new FrameReader(40);
      const taken = [];
      for (let at = 0; at < bytes.length; at += step) {
        reader.push(bytes.subarray(at, at + step));
        if ((at / step + 1) % pushesAtOnce !== 0 && at + step < bytes.length) continue;
        while (reader.take((joined, start, end) => taken.push(new Uint8Array(joined.subarray(start, end)))));
      }
      assert.deepEqual([taken, reader.size], [messages, 0]);
    },
  );
  fc.assert(property, { seed: 1 });
});

test("a message that is cut short is refused, and not filled up from the next", () => {
  const reader = new FrameReader(100);
  reader.push(joinFrames([Buffer.from([10, 4, 97]), Buffer.from([10, 1, 98])]));
  assert.throws(() => reader.take(transactionDecoder(BUILT_IN)), /does not match the schema/);
});

const word = (number) => Buffer.from(number.toString(16).padStart(8, "0"), "hex");

test("a GOAWAY is found and taken out, and nothing else is touched, however the bytes are cut", () => {
  const goaway = http2Frame(7, Buffer.concat([word(5), word(11), Buffer.from("too_many_pings")]));
  const [before, after] = [
    [http2Frame(0, Buffer.alloc(300, 7)), http2Frame(4, Buffer.alloc(0))],
    http2Frame(0, goaway),
  ];
  const bytes = Buffer.concat([...before, goaway, after]);
  for (let step = 1; step <= bytes.length; step++) {
    const [passed, seen] = [[], []];
    const edits = takeOutGoaways(({ lastStreamId, graceful, reason }) =>
      seen.push([lastStreamId, graceful, reason.kind]),
    );
    const editor = new FrameEditor(edits, (piece) => passed.push(piece));
    for (let at = 0; at < bytes.length; at += step) editor.push(bytes.subarray(at, at + step));
    assert.deepEqual(
      [seen, Buffer.concat(passed)],
      [[[5, false, "too_many_pings"]], Buffer.concat([...before, after])],
    );
  }
});

function throughEditor(frames, step) {
  const bytes = Buffer.concat(frames.map((one) => http2Frame(one.type, one.payload, one)));
  const passed = [];
  const editor = new FrameEditor({}, (piece) => passed.push(piece));
  for (let at = 0; at < bytes.length; at += step) editor.push(bytes.subarray(at, at + step));
  return http2FramesIn(Buffer.concat(passed));
}

test("short DATA frames are joined, up to the longest that we allow", () => {
  const frames = Array.from({ length: 40 }, () => ({ type: 0, flags: 0, stream: 1, payload: Buffer.alloc(1024) }));
  assert.deepEqual(
    throughEditor(frames, 1 << 20).map(({ payload }) => payload.length),
    [16_384, 16_384, 8192],
  );
});

test("joining changes no stream's data, and moves none of it past another frame, however the bytes are cut", () => {
  const anyFrame = fc.record({
    type: fc.constantFrom(0, 0, 0, 0, 1, 6),
    flags: fc.constantFrom(0, 0, 0, 0, 1, 8),
    stream: fc.constantFrom(1, 1, 1, 3),
    payload: fc.uint8Array({ maxLength: 12 }).map((bytes) => Buffer.from(bytes)),
  });
  const meaningOf = (frames) =>
    frames.flatMap(({ type, flags, stream, payload }) =>
      type === 0 && flags === 0
        ? [...payload].map((byte) => [stream, byte])
        : [[type, flags, stream, payload.toString("hex")]],
    );
  const property = fc.property(
    fc.array(anyFrame, { size: "medium" }),
    fc.integer({ min: 1, max: 400 }),
    (frames, step) => assert.deepEqual(meaningOf(throughEditor(frames, step)), meaningOf(frames)),
  );
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test("a frame of our own is never put inside another, or inside a block of headers", () => {
  const frames = [
    http2Frame(1, Buffer.alloc(5)),
    http2Frame(9, Buffer.alloc(5), { flags: 4 }),
    http2Frame(0, Buffer.alloc(5)),
  ];
  const [bytes, ours] = [Buffer.concat(frames), http2Frame(8, word(1))];
  for (let cut = 0; cut <= bytes.length; cut++) {
    const passed = [];
    const editor = new FrameEditor({}, (piece) => passed.push(piece));
    editor.push(bytes.subarray(0, cut));
    editor.insert(ours);
    editor.push(bytes.subarray(cut));
    const place = cut < 9 ? 0 : cut < 28 + 9 ? 2 : 3;
    assert.deepEqual(Buffer.concat(passed), Buffer.concat(frames.toSpliced(place, 0, ours)), `cut at ${cut}`);
  }
});

test("a change of the initial window becomes updates for the stream, which add up to what the server allows", () => {
  const setting = (id, size) => http2Frame(4, Buffer.concat([word(id).subarray(2), word(size)]));
  const update = (stream, size) => http2Frame(8, word(size), { stream });
  const window = new SendWindow();
  const edit = (frame) => window.edits[frame[3]](frame);
  assert.deepEqual([edit(setting(4, 1000)), window.onStream(1)], [[setting(4, 1000)], []]);
  assert.deepEqual(edit(setting(4, 5000)), [setting(0xfafa, 5000), update(1, 4000)]);
  assert.deepEqual(edit(setting(4, 3000)), [setting(0xfafa, 3000)]);
  const updates = [update(1, 1500), update(0, 1500), update(1, 1500)].map(edit);
  assert.deepEqual(updates, [[], [update(0, 1500)], [update(1, 1000)]]);
  assert.deepEqual(window.onStream(3), [update(3, 2000)]);
});

test("the addresses of a name are tried with their families in turn", () => {
  assert.deepEqual(alternateFamilies(["::1", "::2", "::3", "10.0.0.1"]), ["::1", "10.0.0.1", "::2", "::3"]);
});

test("the proxy is used except for loopback and NO_PROXY", () => {
  const via = (host, NO_PROXY) => !!proxyFor({ host, port: 443 }, { HTTPS_PROXY: "proxy.test:3128", NO_PROXY });
  const direct = [
    ["localhost"],
    ["127.8.8.8"],
    ["::1"],
    ["a.test", "*"],
    ["a.b.test", "x, .b.test"],
    ["b.test", "B.TEST:443"],
    ["10.1.2.3", "10.0.0.0/8"],
  ];
  const proxied = [["a.test"], ["ab.test", "b.test"], ["b.test", "b.test:80"], ["11.1.2.3", "10.0.0.0/8"]];
  for (const [host, exceptions] of direct) assert.equal(via(host, exceptions), false, host);
  for (const [host, exceptions] of proxied) assert.equal(via(host, exceptions), true, host);
});
