/** @type {import("prime-agent").ProcessTransaction} */
export async function processTransaction(txJson, envVars) {
  const { to, amount } = JSON.parse(txJson).payload;
  if (typeof to !== "string") return { error: "to must be a name" };
  if (!Number.isSafeInteger(amount) || amount <= 0) return { error: "amount must be a whole number above 0" };

  console.log(`sending ${amount} to ${to}`);
  const fee = Math.floor((amount * Number(envVars.SC_ENV_FEE_PERCENT ?? 1)) / 100);
  return { data: { to, amount, fee }, outputToChain: true };
}
