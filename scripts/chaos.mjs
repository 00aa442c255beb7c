// The long chaos run: `npm run chaos -- [seed] [transactions] [part of a run's name]`. TEST_RUNTIME=deno runs it on Deno.
// The runs on workers need nats-server.
import { runChaos } from "../tests/support/chaos.mjs";
import { payments } from "../tests/support/payments.mjs";
import { transfers } from "../tests/support/transfers.mjs";
import { scoped } from "./bench/scope.mjs";

const RUNS = {
  "no state, network faults alone": { kills: false },
  "no state": {},
  payments: { workload: payments() },
  "payments on workers": { workload: payments(), workers: 2 },
  "transfers without order_by": { workload: transfers({ ordered: false }) },
  "transfers with order_by": { workload: transfers({ ordered: true }) },
  "on workers, without order_by": { workload: transfers({ ordered: false }), workers: 2 },
  "on workers, with order_by": { workload: transfers({ ordered: true }), workers: 2 },
  "NATS faults alone, one node": { kills: false, workers: 2, natsNodes: 1 },
  "NATS faults alone, three nodes": { kills: false, workers: 2, natsNodes: 3 },
  "NATS faults and kills, with state": { workload: transfers({ ordered: true }), workers: 2, natsNodes: 3 },
};

const [seed = 1, count = 100_000, wanted = ""] = process.argv.slice(2);
const chosen = Object.entries(RUNS).filter(([name]) => name.includes(wanted));
if (chosen.length === 0) throw new Error(`no run is named so; there are: ${Object.keys(RUNS).join("; ")}`);
for (const [name, options] of chosen) {
  const outcome = await scoped((t) =>
    runChaos(t, { seed: Number(seed), count: Number(count), kills: true, ...options }),
  );
  console.log(`seed ${seed}, ${count} transactions, ${name}: every promise holds`, outcome);
}
