import { existsSync, renameSync } from "node:fs";
import { dirname, join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { INCOMING_FILE, removeDatabase } from "./files.ts";
import { FORMAT_1_TABLES, FORMAT_VERSION, JOURNAL_FILE, selectRows, UPGRADE_TO_2 } from "./format.ts";
import { createPrivateFile } from "./lock.ts";
import { JournalReader } from "./reader.ts";

/** Of a new journal. An older one keeps its own. */
const PAGE_BYTES = 16 * 1024;
const CHECKPOINT_BYTES = 8 * 1024 * 1024;
const WAL_KEPT_BYTES = 16 * 1024 * 1024;

/** Gives the file's format, or 0 if there is none. Refuses one that is damaged or newer, and writes nothing. */
export function inspectDatabase(dataDir: string): number {
  const path = join(dataDir, JOURNAL_FILE);
  if (!existsSync(path)) return 0;
  const endedAbruptly = existsSync(`${path}-wal`);
  const reader = new JournalReader(dataDir);
  try {
    // A write-ahead log is left by an agent that ended abruptly, perhaps on damage that only a write runs into. Without
    // this check, each restart would run the same transactions again before it failed to record them.
    if (endedAbruptly) reader.checkStructure();
    return reader.version;
  } finally {
    reader.close();
  }
}

/** The file gets its name only once it has a header, so an empty one is always the work of something else. */
function createDatabase(path: string): void {
  const incoming = join(dirname(path), INCOMING_FILE);
  try {
    removeDatabase(incoming);
    createPrivateFile(incoming);
    const database = new DatabaseSync(incoming);
    try {
      database.exec(`PRAGMA page_size = ${PAGE_BYTES}; PRAGMA auto_vacuum = INCREMENTAL`);
    } finally {
      database.close();
    }
    renameSync(incoming, path);
  } finally {
    removeDatabase(incoming);
  }
}

/** Opens a journal of that format for writing, and brings it to today's. Each commit is synced to the disk. */
export function openDatabase(path: string, version: number): DatabaseSync {
  if (!existsSync(path)) createDatabase(path);
  const database = new DatabaseSync(path);
  try {
    database.exec(`
      PRAGMA busy_timeout = 1000;
      PRAGMA journal_mode = WAL;
      PRAGMA synchronous = FULL;
      PRAGMA fullfsync = ON;
      PRAGMA temp_store = MEMORY;
      PRAGMA wal_autocheckpoint = ${CHECKPOINT_BYTES / pageBytesOf(database)};
      PRAGMA journal_size_limit = ${WAL_KEPT_BYTES};
    `);
    // One transaction: after kill -9 or on a full disk, the file is whole in either format.
    if (version < FORMAT_VERSION)
      database.exec(`BEGIN; ${version === 0 ? FORMAT_1_TABLES : ""} ${UPGRADE_TO_2} COMMIT`);
    return database;
  } catch (error) {
    closeUntouched(database, path);
    throw error;
  }
}

export function pageBytesOf(database: DatabaseSync): number {
  return Number(database.prepare("PRAGMA page_size").get()?.page_size);
}

/** The last connection to close folds the write-ahead log into the file, unless it is read-only. So one of those goes last. */
export function closeUntouched(database: DatabaseSync, path: string): void {
  let last: DatabaseSync | undefined;
  try {
    last = new DatabaseSync(path, { readOnly: true });
    last.exec("PRAGMA user_version");
  } catch {
    // Then the file is gone or its header is damaged, and the caller is already reporting it.
  }
  database.close();
  last?.close();
}

export function prepare(database: DatabaseSync) {
  const sql = (text: string) => database.prepare(text);
  return {
    begin: sql("BEGIN"),
    commit: sql("COMMIT"),
    pages: sql("PRAGMA page_count"),
    freePages: sql("PRAGMA freelist_count"),
    shrink: sql("PRAGMA incremental_vacuum"),
    state: sql("SELECT * FROM state"),
    setState: sql(`UPDATE state SET indexed_through = :indexed_through,
      pruned_through = :pruned_through, pruned_hash = :pruned_hash, kept_pages = :kept_pages, pruned_count = :pruned_count`),
    newest: sql("SELECT seq, hash FROM records ORDER BY seq DESC LIMIT 1"),
    hashAt: sql("SELECT hash FROM records WHERE seq = ?"),
    found: sql(
      `${selectRows(FORMAT_VERSION)} WHERE seq = ? AND transaction_id = ? AND chain_id = ? AND contract_id = ? AND (error = '' OR writes IS NOT NULL OR history IS NOT NULL)`,
    ),
    insert: sql("INSERT INTO records VALUES (?, ?, ?, '', '', ?, ?, ?, ?, ?, ?, ?, '', ?, ?, ?, ?, ?)"),
    prune: sql("DELETE FROM records WHERE seq <= ?"),
  };
}
