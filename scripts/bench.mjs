// `npm run bench`: the agent beside a bare grpc-js client. `npm run bench -- cluster`: one worker against four.
// `npm run bench -- keys`: a state of a million keys against one of a thousand. `npm run bench -- journal`: a full journal.
import { copyFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { Folder, Process, start } from "../tests/support/agent.mjs";
import { startNats } from "../tests/support/nats.mjs";
import { memoryMb } from "../tests/support/resources.mjs";
import { FloodServer } from "./bench/flood-server.mjs";
import { measureFullJournal } from "./bench/full-journal.mjs";
import { measureKeys } from "./bench/large-state.mjs";
import { contractAt, MACHINE, median, scoped, startAgent } from "./bench/scope.mjs";

const BACKLOG = 100_000;
const ROUNDS = 5;
const BASELINE = fileURLToPath(new URL("bench/baseline.mjs", import.meta.url));

// A copy, so that the baseline does not share its pages with this process and seem the smaller for it.
const NODE = new Folder().at("node");
copyFileSync(process.execPath, NODE);

const agentWith = (settings) => (t, server) => startAgent(t, server, settings).agent;

/** Each with its backlog. */
const CLIENTS = {
  "grpc-js": [(t, server) => new Process(t, [NODE, BASELINE, server.address]), BACKLOG],
  agent: [agentWith({}), BACKLOG],
  "agent, 10 × the backlog": [agentWith({}), 10 * BACKLOG],
  "agent, journal: false": [agentWith({ journal: false }), BACKLOG],
  "agent, one key of state": [agentWith({ contract: contractAt("ledger") }), BACKLOG],
  "agent, keys from a million": [agentWith({ contract: contractAt("accounts") }), BACKLOG / 5],
  "agent, one step": [agentWith({ contract: contractAt("steps") }), BACKLOG / 5],
};

function measure(launch, backlog) {
  return scoped(async (t) => {
    const server = await new FloodServer().start(t);
    const began = performance.now();
    const { pid } = launch(t, server);
    await server.flood(1);
    const figures = { "first answer ms": performance.now() - began, "idle MB": memoryMb(pid), "peak MB": 0 };
    await server.flood(Math.min(backlog, BACKLOG) / 10);
    const sampling = setInterval(
      () => Object.assign(figures, { "peak MB": Math.max(figures["peak MB"], memoryMb(pid)) }),
      250,
    );
    t.after(() => clearInterval(sampling));
    figures["tx/s"] = backlog / (await server.flood(backlog));
    const alone = [];
    while (alone.length < 500) alone.push((await server.flood(1)) * 1e6);
    return { ...figures, "lone tx µs": median(alone) };
  });
}

const mapValues = (record, change) =>
  Object.fromEntries(Object.entries(record).map(([key, value]) => [key, change(value, key)]));

async function compare() {
  const runs = mapValues(CLIENTS, () => []);
  // In turns, so that a machine whose speed drifts treats all alike.
  for (let round = 0; round < ROUNDS; round++) {
    for (const [name, [launch, backlog]] of Object.entries(CLIENTS)) runs[name].push(await measure(launch, backlog));
  }
  const medians = mapValues(runs, (rows) => mapValues(rows[0], (_, key) => median(rows.map((row) => row[key]))));
  console.table(mapValues(medians, (figures) => mapValues(figures, Math.round)));
  console.log("As multiples of grpc-js:");
  console.table(
    mapValues(medians, (figures) =>
      mapValues(figures, (value, key) => Number((value / medians["grpc-js"][key]).toFixed(2))),
    ),
  );
}

function measureCluster(workers, nodes) {
  return scoped(async (t) => {
    const [server, { url }] = [await new FloodServer().start(t), await startNats(t, { nodes })];
    const { folder } = startAgent(t, server, { cluster_url: url, num_workers: 100 });
    const startWorker = () =>
      start(t, folder, ["worker", "--num-workers=10"], { env: { BENCH_WAIT_MS: "50" } }).says(/connected/);
    await Promise.all(Array.from({ length: workers }, startWorker));
    await server.flood(1000 * workers);
    return (2000 * workers) / (await server.flood(2000 * workers));
  });
}

console.log(MACHINE);
if (process.argv[2] === "cluster") {
  console.log("A contract that waits 50 ms, with 10 slots on each worker:");
  for (const nodes of [1, 3]) {
    const [one, four] = [await measureCluster(1, nodes), await measureCluster(4, nodes)];
    console.log(
      `${nodes}-node NATS: 1 worker ${one.toFixed(0)} tx/s, 4 workers ${four.toFixed(0)} tx/s, ${(four / one).toFixed(2)} ×`,
    );
  }
} else if (process.argv[2] === "journal") {
  const byResult = { "short results": await measureFullJournal("contract"), echoed: await measureFullJournal("echo") };
  console.table(mapValues(byResult, (figures) => mapValues(figures, Math.round)));
} else if (process.argv[2] === "keys") {
  const bySize = { "1,000 keys": await measureKeys(1000), "1,000,000 keys": await measureKeys(1_000_000) };
  console.table(mapValues(bySize, (figures) => mapValues(figures, Math.round)));
} else await compare();
