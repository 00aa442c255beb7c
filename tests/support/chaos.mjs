import assert from "node:assert/strict";
import { Folder, PUPPET, run, start } from "./agent.mjs";
import { startRelay } from "./network.mjs";
import { Prime } from "./prime.mjs";
import { family } from "./resources.mjs";
import { sleep, until } from "./wait.mjs";

const KEYS = 40;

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

/** Sends `count` transactions through cuts, silent drops, lost answers, restarts and, with `kills`, kill -9. */
export async function runChaos(t, { seed, count, kills }) {
  const random = seeded(seed);
  const prime = await Prime.start(t);
  const relay = await startRelay(t, prime.port);
  const settings = { order_by: "payload.key", keepalive_seconds: 0.3, keepalive_timeout_seconds: 0.5 };
  const folder = new Folder(PUPPET).configure(relay.address, settings);
  const ids = submitKeyed(prime, count, random);
  let agent = start(t, folder);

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
  const deaths = {
    async agent() {
      await agent.stop("SIGKILL");
      agent = start(t, folder);
    },
    host() {
      const pid = Number(folder.notes.at(-1)?.[2]);
      if (family(agent.pid).includes(pid)) process.kill(pid, "SIGKILL");
    },
  };
  const faults = Object.entries({ ...network, ...(kills && deaths) });
  const tally = {};
  // Each fault waits for some progress, so that a run sees a similar number of them on any machine.
  for (let turn = random(faults.length); prime.pending.size > 0; turn++) {
    const target = Math.max(0, prime.pending.size - 20 - random(Math.min(400, count / 12)));
    await until(
      () => prime.pending.size <= target,
      () => `progress; the agent said:\n${agent.output.slice(-2000)}`,
    );
    const [name, inflict] = faults[turn % faults.length];
    tally[name] = (tally[name] ?? 0) + 1;
    await inflict();
  }
  await agent.stop();
  const repeats = await checkLedger(t, { prime, folder, ids });
  return { faults: tally, streams: prime.streams.length, answers: prime.answers.length, repeats };
}

/** Checks the promises against Prime's, the contract's and the journal's records. Gives the number of repeat runs. */
export async function checkLedger(t, { prime, folder, ids }) {
  assert.deepEqual(prime.strays, []);
  const results = new Map();
  for (const { transactionId: id, resultJson, error } of prime.answers) {
    if (!error) assert.equal(results.get(id) ?? resultJson, resultJson, `${id} got two different results`);
    if (!error) results.set(id, resultJson);
  }
  const answered = new Set(prime.answers.map(({ transactionId }) => transactionId));
  assert.deepEqual(
    ids.filter((id) => !answered.has(id)),
    [],
  );

  assert.equal((await run(t, folder, ["journal", "verify"])).status, 0);
  const records = (await run(t, folder, ["journal", "export"])).stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  const failed = new Set(records.filter(({ error }) => error).map(({ transaction_id }) => transaction_id));
  assert.ok(failed.size <= ids.length / 100, `${failed.size} transactions failed`);
  const journaled = new Map();
  for (const { transaction_id: id, result } of records.filter(({ error }) => !error)) {
    assert.ok(!journaled.has(id), `${id} was journaled twice`);
    journaled.set(id, result);
  }
  for (const [id, resultJson] of results)
    assert.deepEqual(journaled.get(id), JSON.parse(resultJson), `${id} was sent unjournaled`);

  const lastOfKey = new Map();
  const lastPid = new Map();
  for (const [what, id, pid] of folder.notes) {
    // A failed transaction runs again when its answer was lost, which is after its successors.
    if (failed.has(id)) continue;
    const [key, index] = id.split("-").map(Number);
    const last = lastOfKey.get(key) ?? { what: "end", index: -1 };
    if (what === "start")
      assert.ok(index === last.index || (index > last.index && last.what === "end"), `${id} ran out of order`);
    if (what === "start") lastPid.set(id, Number(pid));
    lastOfKey.set(key, { what, index });
  }
  // A run happens again only in a new process, so one after the journaled run would show as another pid.
  for (const [id, pid] of lastPid) assert.equal(journaled.get(id).pid, pid, `${id} ran after it was journaled`);
  return folder.starts.length - ids.length;
}
