// The result holds the whole transaction, so a record holds it twice.
export async function processTransaction(txJson) {
  return { data: JSON.parse(txJson), outputToChain: true };
}
