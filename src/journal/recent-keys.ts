/** The id keys of the records that are not in `lookup` yet. Nearly every search misses, so only a miss has to be quick. */
export class RecentKeys {
  readonly #present = new Set<number>();
  #keys: number[] = [];
  #seqs: number[] = [];

  add(key: number, seq: number): void {
    this.#present.add(key);
    this.#keys.push(key);
    this.#seqs.push(seq);
  }

  seqsOf(key: number): number[] {
    const seqs: number[] = [];
    if (!this.#present.has(key)) return seqs;
    for (let at = this.#keys.indexOf(key); at >= 0; at = this.#keys.indexOf(key, at + 1))
      seqs.push(this.#seqs[at] as number);
    return seqs;
  }

  clear(): void {
    this.#present.clear();
    this.#keys = [];
    this.#seqs = [];
  }
}
