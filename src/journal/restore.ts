import { closeSync, existsSync, openSync, readSync, renameSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { ownershipFault } from "../runtime/ownership.ts";
import { realPathOf } from "../runtime/real-path.ts";
import { BadCopy, type Contents, sealCopy } from "./copy.ts";
import { JournalError } from "./error.ts";
import {
  finishRestore,
  hasJournalIn,
  INCOMING_FILE,
  JOURNAL_FILES,
  RESTORED_FILE,
  removeDatabase,
  syncToDisk,
  writeFault,
} from "./files.ts";
import { wholeRecords } from "./format.ts";
import { createPrivateFile, lockDataDir } from "./lock.ts";
import { type Loss, lossIn, NO_LOSS } from "./loss.ts";
import { JournalReader } from "./reader.ts";
import type { Owner } from "./state-table.ts";

const CHUNK_BYTES = 1024 * 1024;
const GZIP_START = 0x1f8b;

export interface Prospect {
  readonly contents: Contents;
  /** The chains and contracts that the backup has records of. */
  readonly owners: readonly Owner[];
  /** Undefined if the present journal is too damaged to tell. */
  readonly loss: Loss | undefined;
}

export interface RestoreOptions {
  readonly dataDir: string;
  readonly path: string;
  /** Is asked once the backup has been checked, and before anything changes. It throws to refuse. */
  approve(prospect: Prospect): void;
}

/** Makes a backup the journal, all or nothing. `kept` is where the journal that it replaces now is. */
export function restore({ dataDir, path, approve }: RestoreOptions): Prospect & { kept: string | undefined } {
  const source = realPathOf(path);
  if ([...JOURNAL_FILES, INCOMING_FILE, RESTORED_FILE].some((name) => realPathOf(join(dataDir, name)) === source))
    throw new Error(`${path} is one of the journal's own files, and not a backup`);
  const unlock = lockDataDir(dataDir);
  if (!unlock) throw new JournalError(`an agent is using ${dataDir}; stop it, and then restore`);
  const incoming = join(dataDir, INCOMING_FILE);
  try {
    finishRestore(dataDir);
    const contents = bringIn(source, incoming);
    const prospect = { contents, ...compare(dataDir) };
    approve(prospect);
    renameSync(incoming, join(dataDir, RESTORED_FILE));
    syncToDisk(dataDir);
    return { ...prospect, kept: finishRestore(dataDir) };
  } finally {
    removeDatabase(incoming);
    unlock();
  }
}

/** What is checked is the copy, so the backup is only read, and cannot change after its check. */
function bringIn(source: string, incoming: string): Contents {
  try {
    removeDatabase(incoming);
    copyBytes(source, incoming);
    // A journal that was set aside may have its newest records in its write-ahead log.
    if (existsSync(`${source}-wal`)) copyBytes(`${source}-wal`, `${incoming}-wal`);
    return sealCopy(incoming);
  } catch (error) {
    const reason =
      error instanceof BadCopy
        ? `${source} is not a sound backup (${error.message}); try an earlier one`
        : `cannot copy ${source} into ${dirname(incoming)}: ${ownershipFault(source, "read") ?? writeFault(error, { of: source, into: dirname(incoming) })}`;
    throw new Error(`nothing was restored: ${reason}`);
  }
}

/** `copyFileSync` would hand on the backup's owner and mode. */
function copyBytes(from: string, to: string): void {
  const source = openSync(from, "r");
  try {
    createPrivateFile(to);
    const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
    let length = readSync(source, chunk);
    if (length >= 2 && chunk.readUInt16BE() === GZIP_START)
      throw new Error("it is compressed with gzip; unpack it first");
    for (; length > 0; length = readSync(source, chunk)) writeFileSync(to, chunk.subarray(0, length), { flag: "a" });
  } finally {
    closeSync(source);
  }
}

function compare(dataDir: string): Omit<Prospect, "contents"> {
  const backup = new JournalReader(dataDir, INCOMING_FILE);
  try {
    const sql = `SELECT DISTINCT chain_id, contract_id FROM ${wholeRecords(backup.version)}`;
    const owners = backup
      .atOneMoment((database) => database.prepare(sql).all())
      .map((row) => ({ chainId: String(row.chain_id), contractId: String(row.contract_id) }));
    return { owners, loss: hasJournalIn(dataDir) ? lossIn(dataDir, backup) : NO_LOSS };
  } finally {
    backup.close();
  }
}
