// An entry is 32 bits: 13 bits of the key, above how many records back the next entry of its bucket is (0 for none).
const GAP_BITS = 19;
const GAP_MASK = 2 ** GAP_BITS - 1;
const BUCKETS = 2 ** 16;

/** Enough for a full journal of the default size. That many take 2.5 MB. */
export const MOST_RECENT_KEYS = 2 ** GAP_BITS;

/**
 * The id keys of the newest records: a hash table whose entries lie in a ring, by seq. Nothing is ever removed, since a
 * search ends at the first entry that is too old. It is packed tightly because the collector lets the heap grow to
 * several times what is alive.
 */
export class RecentKeys {
  #entries = new Int32Array(1024);
  /** For each bucket, the seq of its newest entry. */
  readonly #newest = new Float64Array(BUCKETS);
  #firstSeq: number | undefined;

  /** Call it in order of seq. */
  add(seq: number, key: number): void {
    this.#firstSeq ??= seq;
    const index = this.#indexOf(seq);
    if (index >= this.#entries.length) this.#growTo(Math.min(MOST_RECENT_KEYS, Math.ceil(index * 1.5)));
    const previous = this.#newest[key & (BUCKETS - 1)];
    const gap = previous && seq - previous <= GAP_MASK ? seq - previous : 0;
    this.#entries[index] = (key & ~GAP_MASK) | gap;
    this.#newest[key & (BUCKETS - 1)] = seq;
  }

  /** Oldest first, with now and then one of another key. At most MOST_RECENT_KEYS records may stand after `afterSeq`. */
  seqsOf(key: number, afterSeq: number): number[] {
    const seqs: number[] = [];
    for (let seq = this.#newest[key & (BUCKETS - 1)] as number, gap = 1; seq > afterSeq && gap > 0; seq -= gap) {
      const entry = this.#entries[this.#indexOf(seq)] as number;
      if ((entry & ~GAP_MASK) === (key & ~GAP_MASK)) seqs.unshift(seq);
      gap = entry & GAP_MASK;
    }
    return seqs;
  }

  #indexOf(seq: number): number {
    return (seq - (this.#firstSeq as number)) & (MOST_RECENT_KEYS - 1);
  }

  #growTo(length: number): void {
    const entries = new Int32Array(length);
    entries.set(this.#entries);
    this.#entries = entries;
  }
}
