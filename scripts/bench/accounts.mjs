// Each transaction writes one of a million keys, scattered as real accounts are.
export async function processTransaction(txJson, _envVars, _secrets, { state }) {
  const { header, payload } = JSON.parse(txJson);
  const key = `account/${Number.parseInt(header.txn_id, 16) % 1_000_000}`;
  const total = ((await state.get(key)) ?? 0) + payload.items.reduce((sum, item) => sum + item);
  await state.set(key, total);
  return { data: { txn_id: header.txn_id, total }, outputToChain: true };
}
