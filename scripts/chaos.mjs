// The long chaos run: `npm run chaos -- [seed] [transactions]`. TEST_RUNTIME=deno runs it on Deno.
import assert from "node:assert/strict";
import { runChaos } from "../tests/support/chaos.mjs";
import { scoped } from "./bench/scope.mjs";

const [seed = 1, count = 10_000] = process.argv.slice(2).map(Number);
for (const kills of [false, true]) {
  const outcome = await scoped((t) => runChaos(t, { seed, count, kills }));
  console.log(
    `seed ${seed}, ${count} transactions, ${kills ? "with kill -9" : "network faults alone"}: the ledger holds`,
    outcome,
  );
  if (!kills) assert.equal(outcome.repeats, 0);
}
