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

/** One first-in, first-out lane for each key. Only the item at the head of a lane may run. */
export class Lanes<Item> {
  readonly #lanes = new Map<string, Set<Item>>();

  /** Whether the item is at the head. */
  enter(key: string, item: Item): boolean {
    const lane = this.#lanes.get(key) ?? new Set();
    this.#lanes.set(key, lane.add(item));
    return lane.size === 1;
  }

  /** The item that is at the head afterwards. */
  leave(key: string, item: Item): Item | undefined {
    const lane = this.#lanes.get(key);
    lane?.delete(item);
    if (lane?.size === 0) this.#lanes.delete(key);
    return lane?.values().next().value;
  }
}
