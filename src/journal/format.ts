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
 * a page for each record, because ids are scattered. The later records are found through memory.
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
 * What consecutive records have in common is stored once:
 * - `origins` has the chain, the contract, the variables, and the version of the code that gave the answer, which is null
 *   if none ran. `id` is the seq of the first record that has this origin.
 * - `records.origin` is that id. The record's own `chain_id`, `contract_id` and `env_vars` are then empty.
 * - `whole_records` shows the records of both formats alike.
 *
 * `id_keys` spares a start the reading of the records that are not in `lookup`. A row has
 * the `id_key` of consecutive records that end with `last_seq`, as 32-bit little-endian numbers.
 */
export const UPGRADE_TO_2 = `
  ALTER TABLE records ADD COLUMN identity TEXT;
  ALTER TABLE records ADD COLUMN writes TEXT;
  ALTER TABLE records ADD COLUMN history TEXT;
  ALTER TABLE records ADD COLUMN origin INTEGER;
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
  CREATE TABLE origins (
    id INTEGER PRIMARY KEY,
    chain_id TEXT NOT NULL,
    contract_id TEXT NOT NULL,
    contract_version TEXT,
    env_vars TEXT NOT NULL
  );
  CREATE TABLE id_keys (last_seq INTEGER PRIMARY KEY, keys BLOB NOT NULL);
  CREATE VIEW whole_records AS SELECT
    seq, id_key, hash, transaction_id, finished_at, duration_us, output_to_chain, error, result_json, logs,
    transaction_json, identity, writes, history, origin, contract_version,
    coalesce(origins.chain_id, records.chain_id) AS chain_id,
    coalesce(origins.contract_id, records.contract_id) AS contract_id,
    coalesce(origins.env_vars, records.env_vars) AS env_vars
    FROM records LEFT JOIN origins ON origins.id = origin;
  PRAGMA user_version = 2;
`;

export type Origin = { chain_id: string; contract_id: string; contract_version: string | null; env_vars: string };

/** What a record does not share with others. */
export type OwnColumns = {
  transaction_id: string;
  finished_at: number;
  duration_us: number;
  output_to_chain: number;
  error: string;
  result_json: string;
  logs: string;
  transaction_json: string;
  identity: string | null;
  writes: string | null;
  history: string | null;
};

export type Row = Origin & OwnColumns & { seq: number; id_key: number; hash: string; origin: number | null };

/** What to select whole records from, in a journal of that format. */
export function wholeRecords(version: number): string {
  if (version >= 2) return "whole_records";
  return "(SELECT *, NULL AS identity, NULL AS writes, NULL AS history, NULL AS origin, NULL AS contract_version FROM records)";
}

const FREE_TEXT = ["transaction_id", "error", "result_json", "logs", "env_vars", "transaction_json"] as const;

/** Free text is read as bytes, because Deno ends a string at its first NUL. `rowOf` decodes it. */
export function selectRows(version: number): string {
  return `SELECT seq, id_key, hash, chain_id, contract_id, finished_at, duration_us, output_to_chain,
    identity, writes, history, origin, contract_version,
    ${FREE_TEXT.map((column) => `CAST(${column} AS BLOB) AS ${column}_bytes`).join(", ")} FROM ${wholeRecords(version)}`;
}

export function rowOf(selected: Record<string, unknown>): Row {
  for (const column of FREE_TEXT)
    selected[column] = Buffer.from((selected[`${column}_bytes`] as Uint8Array) ?? []).toString();
  return selected as Row;
}

export type Extent = { indexed_through: number; pruned_through: number; pruned_hash: string };

/** The one row of the table `state`. */
export type Marks = Extent & { kept_pages: number; pruned_count: number };

/** A value as it is hashed: a space, its length in UTF-16 code units, a colon, and its text. */
const field = (value: string | number | null) =>
  value === null || value === "" ? " 0:" : ` ${String(value).length}:${value}`;

export function digestOfOrigin({ chain_id, contract_id, contract_version, env_vars }: Origin): string {
  return hash("sha256", field(chain_id) + field(contract_id) + field(contract_version) + field(env_vars));
}

/** The hash of a record of format 2. It covers the record before it and, by its digest, its origin. */
export function chainHash(previousHash: string, seq: number, originDigest: string, row: OwnColumns): string {
  const added = field(row.identity) + field(row.writes) + field(row.history);
  return hash(
    "sha256",
    `${previousHash} ${seq}${field(originDigest)}${outcomeFields(row)}${field(row.transaction_json)}${added}`,
  );
}

/** The hash that a record of either format should have. */
export function hashOfRow(previousHash: string, row: Row): string {
  const isFormat1 = (row.origin ?? row.identity ?? row.writes ?? row.history) === null;
  if (!isFormat1) return chainHash(previousHash, row.seq, digestOfOrigin(row), row);
  const owner = field(row.chain_id) + field(row.contract_id);
  return hash(
    "sha256",
    `${previousHash} ${row.seq}${owner}${outcomeFields(row)}${field(row.env_vars)}${field(row.transaction_json)}`,
  );
}

function outcomeFields(row: OwnColumns): string {
  const timing = field(row.finished_at) + field(row.duration_us);
  return (
    field(row.transaction_id) +
    timing +
    field(row.output_to_chain) +
    field(row.error) +
    field(row.result_json) +
    field(row.logs)
  );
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
