import { setTimeout as sleep } from "node:timers/promises";

const waitMs = Number(process.env.BENCH_WAIT_MS ?? 0);

export async function processTransaction(txJson) {
  const { header, payload } = JSON.parse(txJson);
  if (waitMs) await sleep(waitMs);
  return {
    data: { txn_id: header.txn_id, total: payload.items.reduce((sum, item) => sum + item) },
    outputToChain: true,
  };
}
