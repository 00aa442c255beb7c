/** One first-in, first-out lane for each key. Only the item at the head of a lane may run. */
export class Lanes<Item> {
  readonly #lanes = new Map<string, Set<Item>>();

  get size(): number {
    return this.#lanes.size;
  }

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
