import type { DatabaseSync } from "node:sqlite";
import type { ProgressWrite } from "../engine/types.ts";
import type { Content } from "../transaction/identity.ts";
import { MOST_PAST_ATTEMPTS, type ProgressEntry } from "../transaction/steps.ts";
import { digestOf, idKey } from "./format.ts";
import type { Owner } from "./state-table.ts";

/** In the order in which they were stored. */
export const entriesOf = (rows: Record<string, unknown>[]): ProgressEntry[] =>
  rows.map((row) => JSON.parse(String(row.entry)));

/** The steps and attempts of the transactions that have no record yet. Its caller begins and commits the SQLite transactions. */
export class ProgressTable {
  readonly #sql;
  /** Of the transactions that had progress when the file was opened. Nearly every other is spared a search. */
  readonly #inheritedIdKeys: Set<number>;
  /** The digests of the transactions that are jobs of this agent. */
  readonly #alive = new Set<string>();
  #nextPruneAt = 0;

  constructor(
    database: DatabaseSync,
    private readonly owner: Owner,
  ) {
    const sql = (text: string) => database.prepare(text);
    this.#sql = {
      find: sql("SELECT entry FROM progress WHERE digest = ? ORDER BY rowid"),
      put: sql("INSERT OR REPLACE INTO progress VALUES (?, ?, ?, ?, ?, ?)"),
      remove: sql("DELETE FROM progress WHERE digest = ?"),
      older: sql("SELECT digest FROM progress GROUP BY digest HAVING max(after_seq) < ?"),
      renew: sql("UPDATE progress SET after_seq = ? WHERE digest = ?"),
    };
    this.#inheritedIdKeys = new Set(
      sql("SELECT DISTINCT id_key FROM progress")
        .all()
        .map((row) => Number(row.id_key)),
    );
  }

  find(transactionId: string, content: Content): ProgressEntry[] | undefined {
    if (this.#inheritedIdKeys.size === 0 || !this.#inheritedIdKeys.has(idKey(transactionId))) return undefined;
    const digest = this.#digestOf(transactionId, content.identity);
    const entries = entriesOf(this.#sql.find.all(digest));
    if (entries.length === 0) return undefined;
    this.#alive.add(digest);
    return entries;
  }

  put({ transactionId, identity, entry }: ProgressWrite, afterSeq: number): void {
    const digest = this.#digestOf(transactionId, identity);
    // An attempt takes the place of the one that was so many before it.
    const slot = "step" in entry ? JSON.stringify(entry.step.name) : String(entry.attempt.number % MOST_PAST_ATTEMPTS);
    this.#sql.put.run(digest, slot, idKey(transactionId), afterSeq, transactionId, JSON.stringify(entry));
    this.#alive.add(digest);
  }

  remove(transactionId: string, identity: string): void {
    const digest = this.#digestOf(transactionId, identity);
    this.#sql.remove.run(digest);
    this.#alive.delete(digest);
  }

  /**
   * The progress of a transaction that never came back goes with the records of its time. That of a job is renewed well
   * before then, so that it is still there after a restart.
   */
  prune(prunedThrough: number, newestSeq: number): void {
    // It reads the whole table, and records may be pruned at every commit.
    if (prunedThrough < this.#nextPruneAt) return;
    this.#nextPruneAt = prunedThrough + (newestSeq - prunedThrough) / 32;
    for (const { digest } of this.#sql.older.all((prunedThrough + newestSeq) / 2))
      if (this.#alive.has(String(digest))) this.#sql.renew.run(newestSeq, String(digest));
    for (const { digest } of this.#sql.older.all(prunedThrough)) this.#sql.remove.run(String(digest));
  }

  #digestOf(transactionId: string, identity: string): string {
    return digestOf(this.owner, transactionId, identity).toString("hex");
  }
}
