import assert from "node:assert/strict";
import { test } from "node:test";
import { awakeClock } from "../../src/runtime/awake-clock.ts";
import { FakeClock } from "../support/clock.mjs";

test("the awake clock does not count a pause, even one that ends before the timer is due, and rests when idle", () => {
  const base = new FakeClock();
  const clock = awakeClock(base);
  const fired = [];
  clock.after(2000, () => fired.push(base.now()));
  base.advance(100);
  base.freeze(1800);
  base.advance(1700);
  assert.deepEqual(fired, []);
  base.advance(1000);
  assert.deepEqual([fired, base.pendingTimers], [[3650], 0]);
});
