import type { DatabaseSync } from "node:sqlite";
import type { Marks } from "./format.ts";
import { MOST_RECENT_KEYS, RecentKeys } from "./recent-keys.ts";

/** Ids are scattered, so any change to `lookup` rewrites many pages. Records go into it this many at a time. */
const INDEX_STEP = 16_384;
/** A start reads the keys of up to this many records from the records themselves. */
const LIST_STEP = 4096;
const KEY_BYTES = 4;

/** The records after this seq are found through memory. */
const recentAfter = (marks: Marks) => Math.max(marks.indexed_through, marks.pruned_through);

/** Whether any record is found through `lookup`. */
export const usesLookup = (marks: Marks) => marks.indexed_through > marks.pruned_through;

/**
 * Finds records by the key of their id: the newest in memory, and any older ones in `lookup`. Its caller begins and
 * commits the SQLite transactions, and stores the marks.
 */
export class IdIndex {
  readonly #sql;
  readonly #recent = new RecentKeys();
  /** The keys of the newest records, which are in no row of `id_keys` yet. */
  #unlisted: number[] = [];

  constructor(database: DatabaseSync, marks: Marks, newestSeq: number) {
    const sql = (text: string) => database.prepare(text);
    this.#sql = {
      find: sql("SELECT seq FROM lookup WHERE id_key = ?"),
      index: sql("INSERT INTO lookup SELECT id_key, seq FROM records WHERE seq > ? AND seq <= ? ORDER BY id_key"),
      unindex: sql("DELETE FROM lookup WHERE (id_key, seq) IN (SELECT id_key, seq FROM records WHERE seq <= ?)"),
      list: sql("INSERT INTO id_keys VALUES (?, ?)"),
      unlist: sql("DELETE FROM id_keys WHERE last_seq <= ?"),
    };
    // There are such rows only if somebody has cut off the newest records.
    sql("DELETE FROM id_keys WHERE last_seq > ?").run(newestSeq);
    let seq = recentAfter(marks);
    for (const row of sql("SELECT last_seq, keys FROM id_keys WHERE last_seq > ? ORDER BY last_seq").iterate(seq)) {
      const { buffer, byteOffset, length } = row.keys as Uint8Array;
      const keys = new DataView(buffer, byteOffset, length);
      seq = Number(row.last_seq) - length / KEY_BYTES;
      for (let at = 0; at < length; at += KEY_BYTES) this.#recent.add(++seq, keys.getInt32(at, true));
    }
    for (const row of sql("SELECT seq, id_key FROM records WHERE seq > ? ORDER BY seq").iterate(seq)) {
      // Only in a damaged journal is a record missing. The keys after it must keep their places all the same.
      while (++seq < Number(row.seq)) this.#unlisted.push(0);
      this.#unlisted.push(Number(row.id_key));
      this.#recent.add(seq, Number(row.id_key));
    }
  }

  /** Oldest first. Some may have another key. */
  seqsOf(key: number, marks: Marks): number[] {
    const recent = this.#recent.seqsOf(key, recentAfter(marks));
    return usesLookup(marks) ? [...this.#sql.find.all(key).map(({ seq }) => seq as number), ...recent] : recent;
  }

  /** The records up to `committedSeq` are durable, and those up to `newestSeq` are about to be. It may move a mark. */
  beforeCommit(marks: Marks, committedSeq: number, newestSeq: number): void {
    if (newestSeq - recentAfter(marks) > MOST_RECENT_KEYS) {
      const through = newestSeq - MOST_RECENT_KEYS + INDEX_STEP;
      this.#sql.index.run(recentAfter(marks), through);
      marks.indexed_through = through;
    }
    if (this.#unlisted.length < LIST_STEP) return;
    const keys = Buffer.allocUnsafe(this.#unlisted.length * KEY_BYTES);
    for (const [index, key] of this.#unlisted.entries()) keys.writeInt32LE(key, index * KEY_BYTES);
    this.#sql.unlist.run(recentAfter(marks));
    this.#sql.list.run(committedSeq, keys);
  }

  /** These are the keys of the records after that seq, which are now durable. */
  afterCommit(afterSeq: number, keys: readonly number[]): void {
    if (this.#unlisted.length >= LIST_STEP) this.#unlisted = [];
    let seq = afterSeq;
    for (const key of keys) {
      this.#recent.add(++seq, key);
      this.#unlisted.push(key);
    }
  }

  /** The records up to that seq are about to be pruned. */
  beforePrune(marks: Marks, throughSeq: number): void {
    if (usesLookup(marks)) this.#sql.unindex.run(throughSeq);
    this.#sql.unlist.run(throughSeq);
  }
}
