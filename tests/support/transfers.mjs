// A workload for the chaos run: transfers, whose every answer must be that of a plain loop.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { run } from "./agent.mjs";
import { fixture } from "./prime.mjs";

const ACCOUNTS = 50;

function drawTransfer(random) {
  const account = () => `account-${random(ACCOUNTS)}`;
  const sleepMs = random(10) === 0 ? 1 + random(4) : 0;
  return { from: random(40) === 0 ? undefined : account(), to: account(), amount: 1 + random(100), sleepMs };
}

function plainLoop(transfers) {
  const balances = new Map();
  const add = (account, amount) => balances.set(account, (balances.get(account) ?? 0) + amount).get(account);
  const answers = transfers.map(({ from, to, amount }) => {
    if (from === undefined) return JSON.stringify({ to: add(to, amount) });
    const missing = from === to ? 0 : amount - (balances.get(from) ?? 0);
    if (missing > 0) return `${from} is short of ${missing}`;
    add(to, amount);
    return JSON.stringify({ from: add(from, -amount), to: balances.get(to) });
  });
  return { balances, answers };
}

export function transfers({ ordered }) {
  const expected = new Map();
  let loop;
  return {
    files: { "process.js": readFileSync(fixture("state/transfers.mjs"), "utf8") },
    usesState: true,
    settings: { order_by: ordered ? ["payload.from", "payload.to"] : undefined },
    submit(prime, count, random) {
      const drawn = Array.from({ length: count }, () => drawTransfer(random));
      loop = plainLoop(drawn);
      for (const [index, transfer] of drawn.entries()) expected.set(prime.submit(transfer), loop.answers[index]);
    },
    async check(t, { prime, folder }) {
      assert.deepEqual(prime.strays, []);
      for (const { transactionId: id, error, resultJson } of prime.answers)
        assert.equal(error || resultJson, expected.get(id), `the answer to ${id} is not that of the loop`);
      assert.equal(new Set(prime.answers.map(({ transactionId }) => transactionId)).size, expected.size);
      assert.ok(
        prime.answers.some(({ error }) => error),
        "no transfer was refused",
      );

      const lines = (await run(t, folder, ["state", "export"])).stdout.trim().split("\n");
      const balances = lines.map((line) => JSON.parse(line)).map(({ key, value }) => [key, value]);
      assert.deepEqual(new Map(balances), loop.balances);
      const verdict = JSON.parse((await run(t, folder, ["journal", "verify", "--json"])).stdout);
      assert.deepEqual([verdict.ok, verdict.records], [true, expected.size]);
    },
  };
}
