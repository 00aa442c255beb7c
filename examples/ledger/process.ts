import type { ProcessTransaction } from "prime-agent";

/** A token ledger. A payload with no `from` mints; a real ledger would first check who may mint and who may spend. */
export const processTransaction: ProcessTransaction = async (txJson, _envVars, _secrets, { state }) => {
  const { from, to, amount } = JSON.parse(txJson).payload ?? {};
  if (!isAccount(to) || (from !== undefined && !isAccount(from)) || !Number.isSafeInteger(amount) || amount < 1)
    return { error: 'a transfer looks like {"from": "alice", "to": "bob", "amount": 30}' };

  const balanceOf = async (account: string) => BigInt((await state.get<bigint>(account)) ?? 0);
  if (from !== undefined) {
    const funds = await balanceOf(from);
    if (funds < amount) return { error: `${from} has ${funds}, and cannot send ${amount}` };
    await state.set(from, funds - BigInt(amount));
  }
  const balance = (await balanceOf(to)) + BigInt(amount);
  await state.set(to, balance);
  return { data: { to, balance }, outputToChain: true };
};

const isAccount = (name: unknown) => typeof name === "string" && name !== "";
