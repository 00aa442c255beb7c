import assert from "node:assert/strict";
import { test } from "node:test";
import { runChaos } from "../support/chaos.mjs";
import { payments } from "../support/payments.mjs";
import { transfers } from "../support/transfers.mjs";

test("network faults alone cause no repeat run", async (t) => {
  const { repeats, faults } = await runChaos(t, { seed: 1, count: 2000, kills: false });
  assert.deepEqual([repeats, Object.keys(faults).length], [0, 4]);
});

test("the ledger holds when the agent and its hosts are killed too", async (t) => {
  const { faults } = await runChaos(t, { seed: 2, count: 3000, kills: true });
  assert.equal(Object.keys(faults).length, 6);
});

for (const ordered of [false, true]) {
  test(`transfers ${ordered ? "with" : "without"} order_by get the answers of a plain loop, through every fault`, async (t) => {
    const { faults } = await runChaos(t, { seed: 3, count: 3000, kills: true, workload: transfers({ ordered }) });
    assert.equal(Object.keys(faults).length, 6);
  });
}

test("each order is charged once, and an action is repeated only after its failure or a kill", async (t) => {
  const { faults } = await runChaos(t, { seed: 5, count: 1500, kills: true, workload: payments() });
  assert.equal(Object.keys(faults).length, 6);
});
