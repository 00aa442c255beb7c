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
