// State is right if every transaction read, and left, what it would have in a plain loop over them in order of arrival.
import assert from "node:assert/strict";
import { listOf, put } from "./journal.mjs";
import { note } from "./seen.mjs";

/** A payload's values at the paths of order_by. */
export function orderValues(payload, orderBy) {
  return [orderBy ?? []].flat().flatMap((path) => payload[path.split(".")[1]] ?? []);
}

export function isAllowed({ op, key, prefix }, values) {
  return values.length === 0 || values.some((value) => (op === "list" ? prefix : `${key}/`).startsWith(`${value}/`));
}

/** Makes one transaction's calls on a Map, checks each reply, and gives the Map that it leaves. */
function runAlone(before, { number, calls, succeeded }) {
  const after = new Map(before);
  for (const { request, reply } of calls) {
    const { op, key, value, prefix } = request;
    if (op === "set" || op === "delete") put(after, key, value);
    else if (!reply || reply.error) break;
    else if (op === "get") assert.equal(reply.value, after.get(key), `${number} read a wrong value of ${key}`);
    else assert.deepEqual(reply.entries, listOf(after, prefix), `${number} got a wrong list`);
  }
  return succeeded ? after : before;
}

const writtenKeys = ({ calls, succeeded }) =>
  calls.flatMap(({ request: { op, key } }) => (succeeded && (op === "set" || op === "delete") ? key : []));
const touches = ({ calls, succeeded }, key) =>
  calls.some(
    ({ request, reply, unawaited }) => (unawaited ? succeeded : reply && !reply.error) && reaches(request, key),
  );
const reaches = ({ op, key, prefix }, other) => (op === "list" ? other.startsWith(prefix) : key === other);
const conflict = (one, other) =>
  writtenKeys(one).some((key) => touches(other, key)) || writtenKeys(other).some((key) => touches(one, key));

export class StateRules {
  /** The transactions that touched state, in the order of their records. */
  #runs = [];
  #entries = new Map();

  /**
   * `calls` are the allowed ones of its last attempt. `cameAgain` says that it had failed without touching state, which
   * gives it a new place in the order.
   */
  onRecord(run, writes) {
    const left = new Map(this.#entries);
    for (const { key, before, after } of writes) {
      assert.equal(before, left.get(key), `the record of ${run.number} has a wrong old value of ${key}`);
      put(left, key, after);
    }
    this.#entries = runAlone(this.#entries, run);
    assert.deepEqual(left, this.#entries, `the record of ${run.number} has the wrong writes`);

    for (const earlier of this.#runs.filter((one) => conflict(one, run))) {
      const isComparable = !earlier.cameAgain && !run.cameAgain && earlier.orderBy === run.orderBy;
      assert.ok(!isComparable || earlier.number < run.number, `${earlier.number} used state before ${run.number}`);
      note("two use the same key of the state");
    }
    this.#runs.push(run);
  }

  /** A new order_by may give a waiting transaction keys that later ones have used, so the loop needs it to be constant. */
  checkAgainstLoop(entries) {
    assert.deepEqual(entries, this.#entries);
    if (this.#runs.some(({ cameAgain, orderBy }) => cameAgain || orderBy !== this.#runs[0].orderBy)) return;
    const inOrder = this.#runs.toSorted((a, b) => a.number - b.number);
    assert.deepEqual(entries, inOrder.reduce(runAlone, new Map()), "the state is not that of a plain loop");
    if (inOrder.length > 3) note("the state is that of a plain loop");
  }
}
