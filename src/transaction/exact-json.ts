/** Parses JSON so that stringifying it again gives every number as it was written. */
export function parseExact(text: string): unknown {
  return JSON.parse(text, (_key: string, value: unknown, { source }: { source?: string }) =>
    typeof value === "number" && source !== undefined && source !== String(value) ? JSON.rawJSON(source) : value,
  );
}

/** The text of a number that `parseExact` kept, or undefined for any other value. */
export function exactDigits(value: unknown): string | undefined {
  const kept = typeof value === "object" && value !== null && Object.getPrototypeOf(value) === null;
  return kept ? (value as { rawJSON?: string }).rawJSON : undefined;
}

/** Whether this is a JSON object: not an array, and not a number that `parseExact` kept. */
export function isJsonObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value) && exactDigits(value) === undefined;
}

/** JSON.stringify, except that a BigInt becomes a number with all its digits. */
export function stringifyExact(value: unknown): string | undefined {
  try {
    return JSON.stringify(value);
  } catch {
    if (typeof JSON.rawJSON === "function")
      return JSON.stringify(value, (_key, part) => (typeof part === "bigint" ? JSON.rawJSON(String(part)) : part));
    // Node has no rawJSON before 21. There the digits go in as a string, behind a mark that no input can foresee.
    const mark = [0, 1, 2].map(() => Math.random().toString(36).slice(2)).join("");
    const text = JSON.stringify(value, (_key, part) => (typeof part === "bigint" ? `${mark}${part}` : part));
    return text.replace(new RegExp(`"${mark}(-?\\d+)"`, "g"), "$1");
  }
}
