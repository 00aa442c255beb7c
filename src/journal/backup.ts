import { existsSync, readdirSync, renameSync, rmSync, statSync } from "node:fs";
import { hostname } from "node:os";
import { basename, dirname, join } from "node:path";
import { codeOf, reasonOf } from "../runtime/errors.ts";
import { ownershipFault } from "../runtime/ownership.ts";
import { realPathOf } from "../runtime/real-path.ts";
import { BadCopy, type Contents, copyJournal, sealCopy } from "./copy.ts";
import { JournalError, SQLITE_CORRUPT, sqliteCode } from "./error.ts";
import {
  INCOMING_FILE,
  JOURNAL_FILES,
  RESTORED_FILE,
  removeDatabase,
  syncToDisk,
  withSideFiles,
  writeFault,
} from "./files.ts";
import { LOCK_FILE } from "./lock.ts";
import { JournalReader } from "./reader.ts";

/** Starts the name of a backup that is being written. The process id follows. Machines may share the folder. */
const PARTIAL_PREFIX = `.agent-backup-${hostname()}-`;

export interface BackupOptions {
  readonly dataDir: string;
  readonly path: string;
  readonly mayReplace: boolean;
}

/** Writes a checked copy of the journal. The file gets its name only once it is whole and on the disk. */
export async function backUp({ dataDir, path: given, mayReplace }: BackupOptions): Promise<Contents> {
  const path = realPathOf(given);
  refuseTarget(path, { dataDir, path: given, mayReplace });
  const reader = new JournalReader(dataDir);
  const partial = join(dirname(path), `${PARTIAL_PREFIX}${process.pid}-${crypto.randomUUID()}`);
  try {
    removeAbandoned(dirname(path));
    await copyJournal(reader, partial);
    const contents = sealCopy(partial);
    // A log that another database left under this name would be applied to ours.
    for (const sideFile of withSideFiles(path).slice(1)) rmSync(sideFile, { force: true });
    renameSync(partial, path);
    syncToDisk(dirname(path));
    return contents;
  } catch (error) {
    if (existsSync(partial)) removeDatabase(partial);
    const reason =
      error instanceof BadCopy || sqliteCode(error) === SQLITE_CORRUPT
        ? JournalError.damaged(reader.path, reasonOf(error)).message
        : `cannot write ${given}: ${ownershipFault(dirname(path), "write") ?? writeFault(error, { of: reader.path, into: dirname(path) })}`;
    throw new Error(`no backup was written: ${reason}`);
  } finally {
    reader.close();
  }
}

function refuseTarget(real: string, { dataDir, path, mayReplace }: BackupOptions): void {
  const ours = [...JOURNAL_FILES, INCOMING_FILE, RESTORED_FILE, LOCK_FILE];
  if (dirname(real) === realPathOf(dataDir) && ours.includes(basename(real)))
    throw new Error(`${path} is one of the journal's own files; choose another name`);
  // Not `real`: /dev/stdout may lead to a pipe, which has no path.
  if (!existsSync(path)) return;
  if (!statSync(path).isFile()) throw new Error(`${path} is a folder, a pipe or a device; give the name of a file`);
  if (!mayReplace) throw new Error(`${path} exists; choose another name, or replace it with --force`);
}

/** Removes what killed backups have left, so that it cannot add up. */
function removeAbandoned(folder: string): void {
  for (const name of readdirSync(folder)) {
    const pid = name.startsWith(PARTIAL_PREFIX) && /^(\d+)-[\da-f]{8}-/.exec(name.slice(PARTIAL_PREFIX.length))?.[1];
    if (pid && !isAnotherProcess(Number(pid))) rmSync(join(folder, name), { force: true });
  }
}

function isAnotherProcess(pid: number): boolean {
  try {
    return pid !== process.pid && process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === "EPERM";
  }
}
