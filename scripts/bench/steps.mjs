// One step that does nothing, so that only its storing is measured.
export async function processTransaction(txJson, _envVars, _secrets, { step }) {
  const { header, payload } = JSON.parse(txJson);
  const total = await step("sum", () => payload.items.reduce((sum, item) => sum + item));
  return { data: { txn_id: header.txn_id, total }, outputToChain: true };
}
