import { reasonOf } from "../runtime/errors.ts";
import { ownershipFault } from "../runtime/ownership.ts";

// https://sqlite.org/rescode.html
export const SQLITE_BUSY = 5;
const SQLITE_ERROR = 1;
export const SQLITE_CORRUPT = 11;
const SQLITE_NOTADB = 26;

export const DAMAGE_ADVICE =
  "Stop the agent, and put a backup in its place with `agent restore FILE`. With no backup, move journal.db and " +
  "its -wal and -shm files away. If `agent state export` can still read the state before that, `agent state import` " +
  "brings it back, and otherwise it starts empty; either way, transactions that Prime still holds run again";

interface Details {
  readonly transient?: boolean;
  readonly damage?: string;
  readonly cause?: unknown;
}

export class JournalError extends Error {
  /** Whether the same write may succeed later, as it does once a full disk has room. */
  readonly transient: boolean;
  /** What is wrong with the file, if it is damaged. */
  readonly damage: string | undefined;

  constructor(message: string, { transient = false, damage, cause }: Details = {}) {
    super(message, { cause });
    this.transient = transient;
    this.damage = damage;
  }

  static from(error: unknown, path: string): JournalError {
    if (error instanceof JournalError) return error;
    if ([SQLITE_ERROR, SQLITE_CORRUPT, SQLITE_NOTADB].includes(sqliteCode(error))) {
      return JournalError.damaged(path, reasonOf(error));
    }
    // SQLite says only "unable to open" or "readonly database".
    const files = [path, `${path}-wal`, `${path}-shm`];
    const reason = files.map((file) => ownershipFault(file, "write")).find(Boolean) ?? reasonOf(error);
    return new JournalError(`cannot use the journal ${path}: ${reason}`, { transient: true, cause: error });
  }

  static damaged(path: string, reason: string): JournalError {
    const message = `the journal ${path} is damaged (${reason}) and was left as it is. ${DAMAGE_ADVICE}`;
    return new JournalError(message, { damage: reason });
  }
}

/** The primary result code. On Deno, an error of `exec` has only SQLite's standard words for it. */
export function sqliteCode(error: unknown): number {
  const { errcode, message } = error as Error & { errcode?: number };
  if (errcode !== undefined) return errcode & 0xff;
  if (message === "database is locked") return SQLITE_BUSY;
  return /malformed|not a database/.test(message) ? SQLITE_CORRUPT : 0;
}
