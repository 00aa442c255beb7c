import type { Emit } from "./events.ts";

/** A collection takes about 10 ms. This often, that is 5% of a backlog's time, and saves a fifth of the peak memory. */
const TRANSACTIONS_BETWEEN = 5000;

/** Transactions live long enough to be promoted, so under a backlog only full collections give their memory back. */
export function collectUnderLoad(collect: () => void): Emit {
  let finished = 0;
  return ({ type }) => {
    if (type === "transaction.finished" && ++finished % TRANSACTIONS_BETWEEN === 0) setImmediate(collect);
  };
}
