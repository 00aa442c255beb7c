import assert from "node:assert/strict";
import { run } from "./agent.mjs";

/** Checks the promises against Prime's, the contract's and the journal's records. Gives the number of repeat runs. */
export async function checkLedger(t, { prime, folder, ids }) {
  assert.deepEqual(prime.strays, []);
  assert.deepEqual(
    prime.answers.filter(({ error }) => error),
    [],
  );
  const results = new Map();
  for (const { transactionId: id, resultJson } of prime.answers) {
    assert.equal(results.get(id) ?? resultJson, resultJson, `${id} got two different results`);
    results.set(id, resultJson);
  }
  assert.deepEqual([...results.keys()].sort(), ids.toSorted());

  assert.equal((await run(t, folder, ["journal", "verify"])).status, 0);
  const records = (await run(t, folder, ["journal", "export"])).stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  assert.deepEqual(records.map(({ transaction_id }) => transaction_id).sort(), ids.toSorted(), "each has one record");
  const journaled = new Map(records.map(({ transaction_id, result }) => [transaction_id, result]));
  for (const [id, resultJson] of results)
    assert.deepEqual(journaled.get(id), JSON.parse(resultJson), `${id} was sent unjournaled`);

  const lastOfKey = new Map();
  const lastPid = new Map();
  for (const [what, id, pid] of folder.notes) {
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

/** Every run but a transaction's last must have been cut short by a kill. `killed` maps pids to what was killed. */
export function checkRepeats(folder, killed, { usesState }) {
  const runs = new Map();
  const repeated = [];
  for (const [what, id, pid] of folder.notes) {
    if (what === "end") runs.get(id).ended = true;
    else {
      if (runs.has(id)) repeated.push(runs.get(id));
      runs.set(id, { id, pid: Number(pid), ended: false });
    }
  }
  assert.deepEqual(
    repeated.filter(({ pid }) => !killed.has(pid)),
    [],
    "these runs were repeated, and no kill hit them",
  );
  for (const [pid, what] of killed) {
    if (what !== "host") continue;
    const hit = repeated.filter((one) => one.pid === pid);
    assert.ok(hit.length > 0, `the kill of host ${pid} hit nothing`);
    // Runs whose state replies came together end in one turn of the event loop, and are answered at the end of it. So a
    // kill may catch those that ended after the host's last start, but no earlier one.
    const notes = folder.notes.filter(([, , by]) => Number(by) === pid);
    const lastEnded = notes.slice(notes.findLastIndex(([what]) => what === "start") + 1).map(([, id]) => id);
    const lost = hit.filter(({ ended }) => ended).map(({ id }) => id);
    const mayBeLost = lastEnded.slice(usesState ? 0 : -1);
    assert.deepEqual(
      lost.filter((id) => !mayBeLost.includes(id)),
      [],
      `host ${pid} took finished work with it: ${lost}; its last notes were ${notes.slice(-12).join(" ")}`,
    );
  }
}
