import { reasonOf } from "../runtime/errors.ts";

// https://sqlite.org/rescode.html
export const SQLITE_BUSY = 5;
const SQLITE_ERROR = 1;
const SQLITE_CORRUPT = 11;
const SQLITE_NOTADB = 26;

export class JournalError extends Error {
  /** Whether the same write may succeed later, as it does once a full disk has room. */
  readonly transient: boolean;

  constructor(message: string, { transient = false, cause }: { transient?: boolean; cause?: unknown } = {}) {
    super(message, { cause });
    this.transient = transient;
  }

  static from(error: unknown, path: string): JournalError {
    if (error instanceof JournalError) return error;
    if ([SQLITE_ERROR, SQLITE_CORRUPT, SQLITE_NOTADB].includes(sqliteCode(error))) {
      return JournalError.damaged(path, reasonOf(error));
    }
    return new JournalError(`cannot use the journal ${path}: ${reasonOf(error)}`, { transient: true, cause: error });
  }

  static damaged(path: string, reason: string): JournalError {
    return new JournalError(
      `the journal ${path} is damaged (${reason}) and was left as it is. Restore it from a backup, or move it and its ` +
        "-wal and -shm files away to start an empty one; transactions that Prime still holds then run again",
    );
  }
}

/** The primary result code. On Deno, an error of `exec` has only SQLite's standard words for it. */
export function sqliteCode(error: unknown): number {
  const { errcode, message } = error as Error & { errcode?: number };
  if (errcode !== undefined) return errcode & 0xff;
  if (message === "database is locked") return SQLITE_BUSY;
  return /malformed|not a database/.test(message) ? SQLITE_CORRUPT : 0;
}
