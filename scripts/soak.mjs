// A million transactions and a thousand reconnects. Fails unless memory, descriptors and the journal level off.
import assert from "node:assert/strict";
import { readdirSync, statSync } from "node:fs";
import { descriptors, memoryMb } from "../tests/support/resources.mjs";
import { until } from "../tests/support/wait.mjs";
import { FloodServer } from "./bench/flood-server.mjs";
import { MACHINE, median, scoped, startAgent } from "./bench/scope.mjs";

const STAGES = 10;
const CUTS_A_STAGE = 100;
const TRANSACTIONS_A_CUT = 1000;

const stages = await scoped(async (t) => {
  const server = await new FloodServer().start(t);
  const { folder, agent } = startAgent(t, server, { reconnect_delay_seconds: 0.001, max_backoff_seconds: 0.001 });
  const diskMb = () =>
    readdirSync(folder.at(".agent")).reduce((sum, name) => sum + statSync(folder.at(`.agent/${name}`)).size, 0) /
    2 ** 20;
  const rows = [];
  while (rows.length < STAGES) {
    const memory = [];
    for (let cuts = 0; cuts < CUTS_A_STAGE; cuts++) {
      const { answered, streams } = server;
      const done = server.flood(TRANSACTIONS_A_CUT);
      await until(() => server.answered > answered);
      server.cut();
      await Promise.all([done, until(() => server.streams > Math.max(streams, 1))]);
      memory.push(memoryMb(agent.pid));
    }
    const { answered, streams } = server;
    rows.push({
      answered,
      streams,
      "memory MB": Math.round(median(memory)),
      descriptors: descriptors(agent.pid),
      "journal MB": Math.round(diskMb()),
    });
  }
  // Both runtimes warn once an emitter has more than ten listeners of one event.
  assert.doesNotMatch(agent.output, /MaxListeners/);
  return rows;
});

console.log(MACHINE);
console.table(stages);
const [middle, last] = [stages[STAGES / 2 - 1], stages.at(-1)];
for (const key of ["memory MB", "descriptors", "journal MB"])
  assert.ok(last[key] <= middle[key] * 1.15, `${key} does not level off`);
console.log("Memory, descriptors and the journal level off.");
