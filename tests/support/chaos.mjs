import { closeSync, fstatSync, openSync, readFileSync, readSync } from "node:fs";
import { Folder, PUPPET, start } from "./agent.mjs";
import { checkLedger, checkRepeats } from "./ledger.mjs";
import { startNats } from "./nats.mjs";
import { startRelay } from "./network.mjs";
import { Prime } from "./prime.mjs";
import { family } from "./resources.mjs";
import { sleep, until } from "./wait.mjs";

const KEYS = 40;
const RELEASE_STEP = 20;

/** A Lehmer generator. The seed fixes the work and the faults; their timing is the machine's. */
export function seeded(seed) {
  let state = (seed * 7919) % 2147483647 || 1;
  return (below) => {
    state = (state * 48271) % 2147483647;
    return state % below;
  };
}

export function submitKeyed(prime, count, random, sleepMs = 4) {
  const submit = (_, index) => {
    const key = random(KEYS);
    return prime.submit({ key, sleep: random(sleepMs) }, { id: `${key}-${index}` });
  };
  return Array.from({ length: count }, submit);
}

/** A workload without state, whose transactions are in order by a key. */
function keyedWork() {
  let ids;
  return {
    files: PUPPET,
    settings: { order_by: "payload.key" },
    submit(prime, count, random) {
      ids = submitKeyed(prime, count, random);
    },
    check: (t, scene) => checkLedger(t, { ...scene, ids }),
  };
}

/**
 * Sends `count` transactions through cuts, silent drops, lost answers, restarts and, with `kills`, kill -9. With
 * `workers`, they run on so many cluster workers, which are killed too. With `natsNodes`, NATS has so many nodes, and has
 * faults of its own.
 */
export async function runChaos(t, { seed, count, kills, workload = keyedWork(), workers: workerCount = 0, natsNodes }) {
  const random = seeded(seed);
  const prime = await Prime.start(t);
  const relay = await startRelay(t, prime.port);
  const nats = workerCount > 0 ? await startNats(t, { nodes: natsNodes }) : undefined;
  const folder = new Folder(workload.files).configure(relay.address, {
    keepalive_seconds: 0.3,
    keepalive_timeout_seconds: 0.5,
    cluster_url: nats?.url,
    ...workload.settings,
  });
  await workload.submit(prime, count, random, t);
  // However quick the agent is, work must be left for every kind of fault.
  prime.withheld = Math.ceil(count / 3);
  let agent = start(t, folder);
  const startWorker = () => start(t, folder, ["worker", "--num-workers=4"]);
  const workers = Array.from({ length: workerCount }, startWorker);

  const network = {
    cut: () => relay.cut(),
    silence: () => relay.silence(),
    async lose() {
      prime.losing = true;
      await sleep(50);
      prime.endStream(14);
      prime.losing = false;
    },
    async restart() {
      prime.stop();
      await sleep(random(100));
      await prime.start();
    },
  };
  /** The processes that were killed, each with what was killed: "host", or the "parent" that it ran under. */
  const killed = new Map();
  async function killWithChildren(parent) {
    // It is frozen first, so that it starts no host that we would not know of.
    parent.child.kill("SIGSTOP");
    for (const pid of family(parent.pid)) if (!killed.has(pid)) killed.set(pid, "parent");
    await parent.stop("SIGKILL");
  }
  const deaths = {
    async agent() {
      await killWithChildren(agent);
      agent = start(t, folder);
    },
    async host() {
      const { pid } = await until(async () => {
        if (prime.pending.size < prime.withheld + RELEASE_STEP) prime.release(RELEASE_STEP);
        return prime.pending.size === 0 ? {} : await killBusyHost([agent, ...workers], folder);
      });
      if (pid) killed.set(pid, "host");
      return !!pid;
    },
    ...(workerCount > 0 && {
      async worker() {
        await killWithChildren(workers.shift());
        workers.push(startWorker());
      },
    }),
  };
  const faults = Object.entries({ ...network, ...(kills && deaths), ...(natsNodes && natsFaults(nats, random)) });
  const tally = {};
  // Each fault waits for some progress, so that a run sees a similar number of them on any machine.
  for (let turn = random(faults.length); prime.pending.size > 0; turn++) {
    if (Object.keys(tally).length === faults.length) prime.release(count);
    const target = Math.max(
      prime.withheld,
      prime.pending.size - 20 - random(Math.ceil(Math.max(count / 60, Math.min(400, count / 12)))),
    );
    await until(
      () => prime.pending.size <= target,
      () =>
        `progress; the agent and its workers said:\n${[agent, ...workers].map(({ output }) => output.slice(-2000)).join("\n")}`,
    );
    prime.release(RELEASE_STEP);
    const [name, inflict] = faults[turn % faults.length];
    if ((await inflict()) !== false) tally[name] = (tally[name] ?? 0) + 1;
  }
  await agent.stop();
  await workload.check(t, { prime, folder, killed });
  // A restart of a cluster's agent also voids attempts in hosts that nobody killed.
  if ((workerCount === 0 || !kills) && !workload.hasRetries) checkRepeats(folder, killed, workload);
  const repeats = folder.starts.length - count;
  return { faults: tally, streams: prime.streams.length, answers: prime.answers.length, repeats };
}

/** None of these may run anything twice. */
function natsFaults({ nodes }, random) {
  const anyNode = () => nodes[random(nodes.length)];
  return {
    async "NATS node killed"() {
      const node = anyNode();
      await node.kill();
      await sleep(random(3000));
      await node.start();
    },
    async "NATS node frozen"() {
      const node = anyNode();
      node.freeze();
      // Longer than a worker may be silent.
      await sleep(8000);
      node.thaw();
    },
    async "NATS rolled"() {
      for (const node of nodes) await node.restart();
    },
    async "NATS killed"() {
      await Promise.all(nodes.map((node) => node.kill()));
      await Promise.all(nodes.map((node) => node.start()));
    },
  };
}

/**
 * Kills the newest host if it is running something and has answered something, and so is one whose death proves nothing
 * against any transaction. It is frozen while we look.
 */
async function killBusyHost(parents, folder) {
  const pid = Number(newestNotes(folder).at(-1)?.[2]);
  if (!parents.some((parent) => family(parent.pid).includes(pid))) return undefined;
  const idsOf = (wanted) =>
    newestNotes(folder).flatMap(([what, id, by]) => (what === wanted && Number(by) === pid ? id : []));
  if (idsOf("end").length < 2) return undefined;
  process.kill(pid, "SIGSTOP");
  await until(() => /\) T /.test(readFileSync(`/proc/${pid}/stat`, "utf8")));
  const ended = new Set(idsOf("end"));
  const isBusy = idsOf("start").some((id) => !ended.has(id));
  process.kill(pid, isBusy ? "SIGKILL" : "SIGCONT");
  return isBusy ? { pid } : undefined;
}

/** Reading all the notes of a long run would hold up Prime, which is in this process, until no host was busy. */
function newestNotes(folder) {
  const [descriptor, tail] = [openSync(folder.at("runs.log"), "a+"), Buffer.alloc(32 * 1024)];
  const length = readSync(descriptor, tail, 0, tail.length, Math.max(0, fstatSync(descriptor).size - tail.length));
  closeSync(descriptor);
  const lines = tail.toString("utf8", 0, length).split("\n");
  return lines.slice(1, -1).map((line) => line.split(" "));
}
