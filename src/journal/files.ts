// The files of a journal, and how to move them so that kill -9 or a power cut leaves a whole journal at every point.
import { closeSync, existsSync, fsyncSync, openSync, renameSync, rmSync, statfsSync, statSync } from "node:fs";
import { join } from "node:path";
import { reasonOf } from "../runtime/errors.ts";
import { JOURNAL_FILE } from "./format.ts";

/** Room enough for the side files of a copy. */
const SIDE_FILE_BYTES = 1024 * 1024;

/** A database's own name, and those of SQLite's side files. */
export const withSideFiles = (path: string) => [path, `${path}-wal`, `${path}-shm`, `${path}-journal`];

export const JOURNAL_FILES = withSideFiles(JOURNAL_FILE);
/** A copy that is being written or checked. It counts for nothing. */
export const INCOMING_FILE = "journal-incoming.db";
/** A checked copy. From the moment that it has this name it is the journal, and the old files only have to make way. */
export const RESTORED_FILE = "journal-restored.db";

/** The file that holds the journal of that folder. */
export function journalNameIn(dataDir: string): string {
  return existsSync(join(dataDir, RESTORED_FILE)) ? RESTORED_FILE : JOURNAL_FILE;
}

export const hasJournalIn = (dataDir: string) => existsSync(join(dataDir, journalNameIn(dataDir)));

export function removeDatabase(path: string): void {
  for (const file of withSideFiles(path)) rmSync(file, { force: true });
}

/** Why a copy failed. SQLite's word for a full disk may be no more than "disk I/O error". */
export function writeFault(error: unknown, { of, into }: { of: string; into: string }): string {
  const reason = reasonOf(error);
  if (!reason.includes("I/O error")) return reason;
  const { bavail, bsize } = statfsSync(into);
  return bavail * bsize < statSync(of).size + SIDE_FILE_BYTES ? "the disk is full" : reason;
}

/** Waits until a file's content, or a folder's names, are on the disk. */
export function syncToDisk(path: string): void {
  const isFolder = statSync(path).isDirectory();
  if (isFolder && process.platform === "win32") return;
  const descriptor = openSync(path, isFolder ? "r" : "r+");
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/**
 * Puts a restored journal in its place, and gives the path under which the old one is kept, if there was one. Whoever
 * next takes the folder calls this, and so finishes a restore that was cut off.
 */
export function finishRestore(dataDir: string): string | undefined {
  const restored = join(dataDir, RESTORED_FILE);
  if (!existsSync(restored)) return undefined;
  // Named after the copy's time, so that a second try puts the file beside the log that the first has moved.
  const kept = setAside(dataDir, statSync(restored).mtimeMs);
  renameSync(restored, join(dataDir, JOURNAL_FILE));
  syncToDisk(dataDir);
  return kept;
}

/** Renames the journal with its write-ahead log, which holds its newest records and would damage any other journal. */
export function setAside(dataDir: string, dateMs: number): string | undefined {
  const path = join(dataDir, JOURNAL_FILE);
  const kept = join(dataDir, `journal-saved-${new Date(dateMs).toISOString().replace(/\W/g, "")}.db`);
  for (const ending of ["", "-wal", "-journal"])
    if (existsSync(path + ending)) renameSync(path + ending, kept + ending);
  rmSync(`${path}-shm`, { force: true });
  syncToDisk(dataDir);
  return existsSync(kept) ? kept : undefined;
}
