import { isJsonObject, parseExact } from "./exact-json.ts";

/** Whether two deliveries of one id are the same transaction. Prime may have put it in a block in between. */
export function isSameTransaction(oneJson: string, otherJson: string): boolean {
  return oneJson === otherJson || essenceOf(oneJson) === essenceOf(otherJson);
}

/** A text that is the same for every delivery of one transaction. */
export function essenceOf(json: string): string {
  try {
    return canonical(json);
  } catch {
    return json;
  }
}

function canonical(json: string): string {
  // The journal marks where it took out a secret with U+0001, which JSON allows only as an escape.
  const transaction = parseExact(json.replaceAll("\u0001", "\\u0001"));
  if (isJsonObject(transaction)) {
    delete transaction.proof;
    if (isJsonObject(transaction.header)) delete transaction.header.block_id;
  }
  return JSON.stringify(transaction, (_key, value: unknown) =>
    isJsonObject(value) ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value,
  );
}
