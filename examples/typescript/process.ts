import type { ChainTransaction, ProcessTransaction } from "prime-agent";

interface Transfer {
  to: string;
  amount: number;
}

export const processTransaction: ProcessTransaction = async (txJson, envVars) => {
  const { payload }: ChainTransaction<Transfer> = JSON.parse(txJson);
  const { to, amount } = payload;
  if (typeof to !== "string") return { error: "to must be a name" };
  if (!Number.isSafeInteger(amount) || amount <= 0) return { error: "amount must be a whole number above 0" };

  console.log(`sending ${amount} to ${to}`);
  const fee = Math.floor((amount * Number(envVars.SC_ENV_FEE_PERCENT ?? 1)) / 100);
  return { data: { to, amount, fee }, outputToChain: true };
};
