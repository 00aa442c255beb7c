// What installing a service needs of the journal.
import { renameSync } from "node:fs";
import { join } from "node:path";
import { reasonOf } from "../runtime/errors.ts";
import { copyJournal, sealCopy } from "./copy.ts";
import { finishRestore, INCOMING_FILE, RESTORED_FILE, removeDatabase, setAside } from "./files.ts";
import { lockDataDir } from "./lock.ts";
import { JournalReader } from "./reader.ts";

export interface Transfer {
  readonly from: string;
  readonly to: string;
  /** With this, the original is renamed after that time, so that nothing goes on with it. */
  readonly retireAtMs?: number;
}

/** Gives another folder a checked copy of a journal, all or nothing. No agent may be using either. */
export async function transferJournal({ from, to, retireAtMs }: Transfer): Promise<void> {
  const incoming = join(to, INCOMING_FILE);
  const locks: ((() => void) | undefined)[] = [];
  try {
    for (const folder of [from, to]) {
      locks.push(lockDataDir(folder));
      if (!locks.at(-1)) throw new Error(`an agent is using ${folder}; stop it first`);
      finishRestore(folder);
    }
    const reader = new JournalReader(from);
    try {
      if (reader.version === 0) return;
      removeDatabase(incoming);
      await copyJournal(reader, incoming);
    } finally {
      reader.close();
    }
    sealCopy(incoming);
    renameSync(incoming, join(to, RESTORED_FILE));
    finishRestore(to);
    if (retireAtMs !== undefined) setAside(from, retireAtMs);
  } catch (error) {
    if (locks[1]) removeDatabase(incoming);
    throw new Error(`the journal in ${from} cannot be taken over: ${reasonOf(error)}`);
  } finally {
    for (const unlock of locks) unlock?.();
  }
}
