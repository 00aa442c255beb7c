import type { DatabaseSync } from "node:sqlite";
import { type Content, identityOf } from "../transaction/identity.ts";
import { digestOf, idKey } from "./format.ts";
import type { Owner } from "./state-table.ts";

const LEAST_KEPT = 1_000_000;
/** Dropping the oldest reads the whole table, so it is done only once in this many. */
const DROP_STEP = 100_000;

const textOf = (bytes: unknown) => Buffer.from((bytes as Uint8Array | null) ?? []).toString();

/** What is left of the pruned records that touched state: enough to know each again, so that none is applied twice. */
export class PrunedTable {
  readonly #sql;

  constructor(database: DatabaseSync) {
    const sql = (text: string) => database.prepare(text);
    this.#sql = {
      find: sql("SELECT digest, succeeded FROM pruned WHERE id_key = ?"),
      // Free text is read as bytes, because Deno ends a string at its first NUL.
      records: sql(`SELECT id_key, chain_id, contract_id, identity, error = '' AS succeeded,
        CAST(transaction_id AS BLOB) AS id, CAST(transaction_json AS BLOB) AS json
        FROM whole_records WHERE seq <= ? AND writes IS NOT NULL ORDER BY seq`),
      any: sql("SELECT 1 FROM records WHERE seq <= ? AND writes IS NOT NULL LIMIT 1"),
      insert: sql("INSERT INTO pruned VALUES (?, ?, ?, ?)"),
      drop: sql("DELETE FROM pruned WHERE number <= ?"),
    };
  }

  outcomeOf(owner: Owner, transactionId: string, content: Content): "succeeded" | "failed" | undefined {
    const isOurs = ({ digest }: Record<string, unknown>) =>
      digestOf(owner, transactionId, content.identity).equals(digest as Uint8Array);
    const row = this.#sql.find.all(idKey(transactionId)).find(isOurs);
    return row && (row.succeeded ? "succeeded" : "failed");
  }

  /** Whether any record up to that seq would have to be noted. */
  wouldKeep(throughSeq: number): boolean {
    return this.#sql.any.get(throughSeq) !== undefined;
  }

  /** Notes the records up to that seq, which are about to be pruned. `count` and the result count all that were ever noted. */
  keep(throughSeq: number, count: number): number {
    let number = count;
    for (const row of this.#sql.records.iterate(throughSeq)) {
      const owner = { chainId: String(row.chain_id), contractId: String(row.contract_id) };
      const digest = digestOf(owner, textOf(row.id), (row.identity as string | null) ?? identityOf(textOf(row.json)));
      this.#sql.insert.run(row.id_key as number, ++number, digest, row.succeeded as number);
    }
    if (number > LEAST_KEPT && Math.floor(number / DROP_STEP) > Math.floor(count / DROP_STEP))
      this.#sql.drop.run(number - LEAST_KEPT);
    return number;
  }
}
