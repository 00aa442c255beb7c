import assert from "node:assert/strict";
import { test } from "node:test";
import { Rules } from "../simulation/rules.mjs";
import { simulate } from "../simulation/simulate.mjs";

test("the engine keeps its promises through 10,000 sequences of faults, which reach every rule", async () => {
  await simulate({ seed: 20261221, sequences: 10_000 });
  const reached = Object.keys(Rules.seen).filter((what) => Rules.seen[what] >= 10);
  assert.deepEqual(reached.sort(), [
    "a damaged journal stops the agent",
    "a graceful stop is done",
    "a reload is done",
    "a stalled commit goes through",
    "a start because it failed, and came again",
    "a start because it is new",
    "a start because its host died",
    "a start because its worker died",
    "a start because the agent ended before its record",
    "a success is delivered again",
    "a transaction that was handed over is delivered again",
    "blame because it blocked a host by itself",
    "blame because it killed a host that had run nothing else",
    "blame because it killed a second host, alone",
    "blame because the host named it",
    "two share a key",
  ]);
});
