import assert from "node:assert/strict";
import { test } from "node:test";
import { seen } from "../simulation/seen.mjs";
import { simulate } from "../simulation/simulate.mjs";

test("the engine keeps its promises through 10,000 sequences of faults, which reach every rule", async () => {
  await simulate({ seed: 20261221, sequences: 10_000 });
  const reached = Object.keys(seen).filter((what) => seen[what] >= 5);
  assert.deepEqual(reached.sort(), [
    "a damaged journal stops the agent",
    "a final failure is delivered again",
    "a graceful stop is done",
    "a pause lets a job run that others wait for",
    "a retry starts though the code before it has not stopped",
    "a stalled commit goes through",
    "a start because it failed, and came again",
    "a start because it is new",
    "a start because it is retried",
    "a start because its host died",
    "a start because its worker died",
    "a start because the agent ended before its record",
    "a stop abandons an attempt that waits",
    "a stored step is not run again",
    "a success is delivered again",
    "a transaction is cancelled",
    "a transaction that was handed over is delivered again",
    "an attempt waits for its turn",
    "blame because it blocked a host by itself",
    "blame because it killed a host that had run nothing else",
    "blame because it killed a second host, alone",
    "blame because it ran by itself, and has a retry",
    "blame because the host named it",
    "code that was given up never stops",
    "old and new work run side by side",
    "one that was given up is recorded before its code has stopped",
    "the last attempt fails",
    "the oldest job runs beyond the limit",
    "the state is that of a plain loop",
    "two share a key",
    "two use the same key of the state",
  ]);
});
