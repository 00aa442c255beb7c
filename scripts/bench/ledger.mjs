// Every transaction writes the same key, so none can overlap with another.
export async function processTransaction(txJson, _envVars, _secrets, { state }) {
  const { header, payload } = JSON.parse(txJson);
  const total = ((await state.get("pool")) ?? 0) + payload.items.reduce((sum, item) => sum + item);
  await state.set("pool", total);
  return { data: { txn_id: header.txn_id, total }, outputToChain: true };
}
