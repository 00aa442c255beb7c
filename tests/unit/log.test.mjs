import assert from "node:assert/strict";
import { test } from "node:test";
import { Log } from "../../src/observe/log.ts";
import { FakeClock } from "../support/clock.mjs";

function startLog() {
  const [clock, lines] = [new FakeClock(), []];
  const log = new Log({ clock, isTerminal: false, write: (line) => lines.push(JSON.parse(line).message) });
  log.configure({ log_level: "info" });
  return { clock, lines, emit: log.listen };
}

test("a month of outage logs about a line an hour, and a new cause and the recovery at once", () => {
  const { clock, lines, emit } = startLog();
  const down = (cause) =>
    emit({ type: "link.down", server: "s", cause, message: cause, failed: true, retryInMs: 120_000 });
  for (let attempt = 0; attempt < 30 * 720; attempt++) {
    down("connect");
    clock.advance(120_000);
  }
  assert.ok(lines.length > 700 && lines.length < 750, `${lines.length} lines`);
  down("tls");
  emit({ type: "link.up", server: "s" });
  assert.deepEqual(lines.slice(-3), [
    "connect; reconnecting in 2 min (and 29 more like it)",
    "tls; reconnecting in 2 min",
    "connected to s",
  ]);
});

test("a long backlog reports progress every ten seconds, and single successes are silent", () => {
  const { clock, lines, emit } = startLog();
  for (let second = 0; second < 25; second++) {
    emit({ type: "load", running: 10, queued: 1000 });
    emit({ type: "transaction.finished", transactionId: "t", durationMs: 1, error: "" });
    clock.advance(1000);
  }
  assert.deepEqual(lines, Array(2).fill("working through a backlog: 10 done in the last 10 s, and more are waiting"));
});
