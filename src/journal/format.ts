import { hash } from "node:crypto";
import type { StateWrite } from "../transaction/state.ts";
import type { History } from "../transaction/steps.ts";
import type { Owner } from "./state-table.ts";

/** Everything here is what is on users' disks: a change needs a new version and a migration. */
export const FORMAT_VERSION = 2;
export const APPLICATION_ID = 0x50414a4c; // "PAJL"
export const JOURNAL_FILE = "journal.db";
const FIRST_PREVIOUS_HASH = "0".repeat(64);

/**
 * `lookup` is an index of `records` by id, filled in bulk up to `state.indexed_through`. An ordinary index would rewrite
 * a page for each record, because ids are scattered.
 */
export const FORMAT_1_TABLES = `
  CREATE TABLE records (
    seq INTEGER PRIMARY KEY,
    id_key INTEGER NOT NULL,
    hash TEXT NOT NULL,
    chain_id TEXT NOT NULL,
    contract_id TEXT NOT NULL,
    transaction_id TEXT NOT NULL,
    finished_at INTEGER NOT NULL,
    duration_us INTEGER NOT NULL,
    output_to_chain INTEGER NOT NULL,
    error TEXT NOT NULL,
    result_json TEXT NOT NULL,
    logs TEXT NOT NULL,
    env_vars TEXT NOT NULL,
    transaction_json TEXT NOT NULL
  );
  CREATE TABLE lookup (id_key INTEGER NOT NULL, seq INTEGER NOT NULL, PRIMARY KEY (id_key, seq)) WITHOUT ROWID;
  CREATE TABLE state (indexed_through INTEGER NOT NULL, pruned_through INTEGER NOT NULL, pruned_hash TEXT NOT NULL);
  INSERT INTO state VALUES (0, 0, '${FIRST_PREVIOUS_HASH}');
  PRAGMA application_id = ${APPLICATION_ID};
`;

export const STATE_TABLES = `
  CREATE TABLE stores (
    id INTEGER PRIMARY KEY,
    chain_id TEXT NOT NULL,
    contract_id TEXT NOT NULL,
    keys INTEGER NOT NULL,
    bytes INTEGER NOT NULL
  );
  CREATE TABLE entries (store INTEGER NOT NULL, key BLOB NOT NULL, value TEXT NOT NULL, PRIMARY KEY (store, key)) WITHOUT ROWID;
`;

/**
 * From format 1 to 2. A new journal takes the same way, so that all journals of one format are alike. No record is
 * rewritten, so this takes a moment and a few pages, and every hash stays what it was.
 *
 * Format 2 adds the identity of a transaction whose text had a secret taken out, checksums in a result's references, and
 * the contracts' state:
 * - `records.writes` is a JSON array of [key, before, after] if the transaction touched state, or is a failure that is
 *   final for another reason. Otherwise it is null.
 * - `stores` has a row for each chain and contract, and `entries` has their keys, as UTF-8, and their stored values.
 * - `pruned` keeps, of the pruned records that touched state, a digest of chain, contract, id and identity. `number`
 *   counts them.
 * - `state.kept_pages` counts the pages of those tables, which are outside journal_max_mb.
 *
 * It also adds steps and attempts, as JSON of the types in transaction/steps.ts:
 * - `records.history` is a `History`, or null.
 * - `progress` has a `ProgressEntry` in each row, for the transactions that have no record yet. `digest` is as in `pruned`.
 *   `after_seq` is that of the newest record when the transaction was last known to be alive.
 *
 * `records.contract_version` names the code that gave the answer. It is null if none ran.
 */
export const UPGRADE_TO_2 = `
  ALTER TABLE records ADD COLUMN identity TEXT;
  ALTER TABLE records ADD COLUMN writes TEXT;
  ALTER TABLE records ADD COLUMN history TEXT;
  ALTER TABLE records ADD COLUMN contract_version TEXT;
  ALTER TABLE state ADD COLUMN kept_pages INTEGER NOT NULL DEFAULT 0;
  ALTER TABLE state ADD COLUMN pruned_count INTEGER NOT NULL DEFAULT 0;
  ${STATE_TABLES}
  CREATE TABLE pruned (
    id_key INTEGER NOT NULL,
    number INTEGER NOT NULL,
    digest BLOB NOT NULL,
    succeeded INTEGER NOT NULL,
    PRIMARY KEY (id_key, number)
  ) WITHOUT ROWID;
  CREATE TABLE progress (
    digest TEXT NOT NULL,
    slot TEXT NOT NULL,
    id_key INTEGER NOT NULL,
    after_seq INTEGER NOT NULL,
    transaction_id TEXT NOT NULL,
    entry TEXT NOT NULL,
    UNIQUE (digest, slot)
  );
  PRAGMA user_version = 2;
`;

export type Row = {
  seq: number;
  id_key: number;
  hash: string;
  chain_id: string;
  contract_id: string;
  transaction_id: string;
  finished_at: number;
  duration_us: number;
  output_to_chain: number;
  error: string;
  result_json: string;
  logs: string;
  env_vars: string;
  transaction_json: string;
  identity: string | null;
  writes: string | null;
  history: string | null;
  contract_version: string | null;
};

const FREE_TEXT = ["transaction_id", "error", "result_json", "logs", "env_vars", "transaction_json"] as const;

/** Free text is read as bytes, because Deno ends a string at its first NUL. `rowOf` decodes it. */
export const selectRows = (
  version: number,
) => `SELECT ${version < 2 ? "NULL AS identity, NULL AS writes, NULL AS history, NULL AS contract_version" : "identity, writes, history, contract_version"}, seq, id_key, hash, chain_id, contract_id, finished_at, duration_us, output_to_chain,
  ${FREE_TEXT.map((column) => `CAST(${column} AS BLOB) AS ${column}_bytes`).join(", ")} FROM records`;

export function rowOf(selected: Record<string, unknown>): Row {
  for (const column of FREE_TEXT)
    selected[column] = Buffer.from((selected[`${column}_bytes`] as Uint8Array) ?? []).toString();
  return selected as Row;
}

export type Extent = { indexed_through: number; pruned_through: number; pruned_hash: string };

/** How many of `contentOf`'s columns every record has. */
export const FORMAT_1_COLUMNS = 11;

/** The columns that a record's hash covers, in the table's order. Those of format 2 count only where one is set. */
export function contentOf(row: Omit<Row, "seq" | "id_key" | "hash">): (string | number)[] {
  return [
    row.chain_id,
    row.contract_id,
    row.transaction_id,
    row.finished_at,
    row.duration_us,
    row.output_to_chain,
    row.error,
    row.result_json,
    row.logs,
    row.env_vars,
    row.transaction_json,
    ...((row.identity ?? row.writes ?? row.history ?? row.contract_version) === null
      ? []
      : [row.identity ?? "", row.writes ?? "", row.history ?? "", row.contract_version ?? ""]),
  ];
}

/** SHA-256 of the previous hash, the seq, and each column as "length:text", with the length in UTF-16 code units. */
export function chainHash(previousHash: string, seq: number, content: readonly (string | number)[]): string {
  let text = `${previousHash} ${seq}`;
  for (const value of content) text += ` ${String(value).length}:${value}`;
  return hash("sha256", text);
}

export function writesText(writes: readonly StateWrite[]): string {
  return JSON.stringify(writes.map(({ key, before = null, after = null }) => [key, before, after]));
}

/** Undefined if the transaction did not touch state. */
export function writesOf({ writes }: Pick<Row, "writes">): StateWrite[] | undefined {
  const rows: [string, string | null, string | null][] | undefined = writes === null ? undefined : JSON.parse(writes);
  return rows?.map(([key, before, after]) => ({ key, before: before ?? undefined, after: after ?? undefined }));
}

export function historyOf({ history }: Pick<Row, "history">): History | undefined {
  return history === null ? undefined : JSON.parse(history);
}

/** Tells one contract's transaction from every other, in 16 bytes. */
export function digestOf({ chainId, contractId }: Owner, transactionId: string, identity: string): Buffer {
  return hash("sha256", JSON.stringify([chainId, contractId, transactionId, identity]), "buffer").subarray(0, 16);
}

/** `agent state import` leaves records with such an id, and with no transaction. */
export const IMPORT_ID_PREFIX = "state-import-";

export function isImport(row: Row): boolean {
  return row.transaction_json === "" && row.writes !== null && row.transaction_id.startsWith(IMPORT_ID_PREFIX);
}

/** 32-bit FNV-1a over UTF-16 code units, signed. */
export function idKey(transactionId: string): number {
  let key = 0x811c9dc5 | 0;
  for (let i = 0; i < transactionId.length; i++) key = Math.imul(key ^ transactionId.charCodeAt(i), 0x01000193);
  return key;
}
