// A workload for the chaos run: orders that are charged and shipped by a service which fails at random.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { fixture } from "./prime.mjs";
import { listen } from "./wait.mjs";

export function payments() {
  /** By idempotency key: the receipt of what was done. */
  const receipts = new Map();
  /** By order and action: each call, with whether it was answered with a success. */
  const calls = new Map();
  const ids = [];

  /** It fails one call in ten, and half of those after doing the work. */
  async function serve(request, response, random) {
    const { order, what, key, pid } = await json(request);
    const luck = random(20);
    if (luck > 0 && !receipts.has(key)) receipts.set(key, `${what} ${order} ${receipts.size}`);
    const step = `${what} ${order}`;
    calls.set(step, [...(calls.get(step) ?? []), { key, pid, succeeded: luck > 1 }]);
    response.writeHead(luck > 1 ? 200 : 503).end(luck > 1 ? receipts.get(key) : "");
  }

  return {
    files: { "process.js": readFileSync(fixture("steps/orders.mjs"), "utf8") },
    settings: { max_attempts: 0, retry_delay_seconds: 0.001, max_retry_delay_seconds: 0.02 },
    hasRetries: true,
    async submit(prime, count, random, t) {
      const server = createServer((request, response) =>
        serve(request, response, random).catch(() => response.destroy()),
      );
      t.after(() => server.close().closeAllConnections());
      const url = `http://127.0.0.1:${await listen(server)}`;
      while (ids.length < count) ids.push(prime.submit({ url }));
    },
    check(_t, { prime, killed }) {
      assert.deepEqual([prime.strays, receipts.size, calls.size], [[], 2 * ids.length, 2 * ids.length]);
      for (const [step, made] of calls) {
        assert.equal(new Set(made.map(({ key }) => key)).size, 1, `${step} had two keys`);
        const repeated = made.slice(0, -1).filter(({ succeeded, pid }) => succeeded && !killed.has(pid));
        assert.deepEqual(repeated, [], `${step} was called again, though it had succeeded and no kill hit it`);
      }
      assert.ok(
        [...calls.values()].some((made) => made.length > 1),
        "no action was ever repeated",
      );
      const numbers = new Map(ids.map((id, index) => [id, index + 1]));
      for (const { transactionId: id, error, result } of prime.answers) {
        const receipt = receipts.get(calls.get(`charge ${id}`)[0].key);
        assert.deepEqual([error, result], ["", { receipt, number: numbers.get(id) }]);
      }
    },
  };
}
