import { accessSync, chownSync, closeSync, constants, existsSync, mkdirSync, openSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { reasonOf } from "../runtime/errors.ts";
import { ownershipFault } from "../runtime/ownership.ts";
import { JournalError, SQLITE_BUSY, sqliteCode } from "./error.ts";

export const LOCK_FILE = "agent.lock";

/** Creates the file for this user alone. SQLite gives its -wal and -shm files the same mode. */
export function createPrivateFile(path: string): void {
  // Closing any descriptor of a file drops this process's locks on it, so one that exists is not opened.
  if (existsSync(path)) return;
  closeSync(openSync(path, "a", 0o600));
  if (process.getuid?.() !== 0) return;
  // Root may be working in the service's folder, and the service has to open the file afterwards.
  const { uid, gid } = statSync(dirname(path));
  if (uid !== 0) chownSync(path, uid, gid);
}

/**
 * Takes the data folder for this process, and gives the function that frees it; or undefined if another process has it.
 * The lock is SQLite's own, which the kernel frees after kill -9, on a file of its own so that readers can open the
 * journal.
 */
export function lockDataDir(dataDir: string): (() => void) | undefined {
  const path = join(dataDir, LOCK_FILE);
  let database: DatabaseSync | undefined;
  try {
    mkdirSync(dataDir, { recursive: true, mode: 0o700 });
    createPrivateFile(path);
    // SQLite would open a file that it may not write for reading, and then lock nothing.
    accessSync(path, constants.W_OK);
    const lock = new DatabaseSync(path);
    database = lock;
    lock.exec("PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE");
    return () => lock.close();
  } catch (error) {
    database?.close();
    if (sqliteCode(error) === SQLITE_BUSY) return undefined;
    const reason =
      ownershipFault(path, "write") ?? `${reasonOf(error)}; data_dir must be a folder that this user can write`;
    throw new JournalError(`cannot write ${path}: ${reason}`);
  }
}
