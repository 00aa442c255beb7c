import type { ChainTransaction, ProcessTransaction } from "prime-agent";
import { FREE_SHIPPING_FROM, PRICES, SHIPPING } from "./catalogue.ts";

interface Order {
  account: string;
  items: Record<string, number>;
}

/** Prices an order, and puts the invoice on chain. */
export const processTransaction: ProcessTransaction = (txJson) => {
  const { account, items } = (JSON.parse(txJson) as ChainTransaction<Order>).payload;
  if (!account || !items) return { error: 'an order looks like {"account": "alice", "items": {"coffee": 2}}' };

  let goods = 0;
  for (const [name, count] of Object.entries(items)) {
    const price = PRICES.get(name);
    if (price === undefined) return { error: `we do not sell ${name}` };
    if (!Number.isSafeInteger(count) || count < 1) return { error: `the count of ${name} must be 1 or more` };
    console.log(`${count} x ${name} at ${price}`);
    goods += count * price;
  }
  const shipping = goods >= FREE_SHIPPING_FROM ? 0 : SHIPPING;
  return { data: { account, goods, shipping, total: goods + shipping }, outputToChain: true };
};
