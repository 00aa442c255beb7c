// Making a copy of a journal, and checking one.
import { basename, dirname } from "node:path";
import { backup, DatabaseSync } from "node:sqlite";
import { BrokenChain, verifiedRecords } from "./chain.ts";
import { JournalError } from "./error.ts";
import { syncToDisk } from "./files.ts";
import { createPrivateFile } from "./lock.ts";
import { JournalReader } from "./reader.ts";
import { checkState } from "./state-check.ts";

/** In one step. Between two, SQLite would start again after each commit of a running agent. */
const ALL_PAGES = 2 ** 31 - 1;

export interface Contents {
  readonly records: number;
  /** The hash of the newest record. */
  readonly head: string;
  /** When that one finished. */
  readonly newestMs: number | undefined;
}

/** The copy is not a sound journal. The message says why, and gives no advice. */
export class BadCopy extends Error {}

/** Copies every page as of one moment, to a new file. In WAL mode, a reader never holds up the agent's commits. */
export async function copyJournal(reader: JournalReader, path: string): Promise<void> {
  createPrivateFile(path);
  await reader.withDatabase((database) => backup(database, path, { rate: ALL_PAGES }));
}

/** Makes a copy one file that needs no other, checks its pages, its chain and its state, and syncs it to the disk. */
export function sealCopy(path: string): Contents {
  try {
    const database = new DatabaseSync(path);
    try {
      database.exec("PRAGMA journal_mode = DELETE");
    } finally {
      database.close();
    }
    const contents = check(path);
    syncToDisk(path);
    return contents;
  } catch (error) {
    if (error instanceof BadCopy) throw error;
    if (error instanceof BrokenChain) throw new BadCopy(error.message);
    const { damage, transient, message } = JournalError.from(error, path);
    throw transient ? error : new BadCopy(damage ?? message.replace(`the journal ${path}`, "it"));
  }
}

function check(path: string): Contents {
  const reader = new JournalReader(dirname(path), basename(path));
  try {
    reader.checkStructure();
    let contents: Contents = { records: 0, head: reader.extent().pruned_hash, newestMs: undefined };
    for (const row of verifiedRecords(reader))
      contents = { records: contents.records + 1, head: row.hash, newestMs: row.finished_at };
    const { fault } = checkState(reader);
    if (fault) throw new BadCopy(`the state disagrees with the records: ${fault}`);
    return contents;
  } finally {
    reader.close();
  }
}
