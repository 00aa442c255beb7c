/** The value at a dotted path of a transaction, as text. Undefined if it is missing or null. */
export function orderKey(transactionJson: string, path: string): string | undefined {
  try {
    let value: unknown = JSON.parse(transactionJson);
    for (const step of path.split(".")) {
      if (typeof value !== "object" || value === null || !Object.hasOwn(value, step)) return undefined;
      value = (value as Record<string, unknown>)[step];
    }
    if (value === null) return undefined;
    return typeof value === "object" ? JSON.stringify(value) : String(value);
  } catch {
    return undefined;
  }
}
