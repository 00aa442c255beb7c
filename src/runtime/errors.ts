import type { constants } from "node:os";

const PLAIN_WORDS: Partial<Record<string, string>> = {
  EACCES: "permission denied",
  EAGAIN: "the system has no process or thread to spare",
  EADDRINUSE: "the address is already in use",
  EADDRNOTAVAIL: "the address is not available on this machine",
  ECONNREFUSED: "connection refused: nothing is listening there",
  ECONNRESET: "the connection was reset",
  EHOSTUNREACH: "no route to the host",
  EISDIR: "it is a folder",
  EMFILE: "too many open files",
  ENETUNREACH: "the network is unreachable",
  ENOENT: "no such file or folder",
  ENOSPC: "the disk is full",
  ENOTDIR: "part of the path is not a folder",
  EPIPE: "the connection was closed",
  EROFS: "the file system is read-only",
  ETIMEDOUT: "the connection timed out",
} satisfies Partial<Record<keyof typeof constants.errno, string>>;

/** The `code` of a system error, or "". */
export function codeOf(error: unknown): string {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === "string" ? code : "";
}

/** Why something failed, in the same words on every runtime. */
export function reasonOf(error: unknown): string {
  if (error instanceof AggregateError && error.errors.length > 0) return reasonOf(error.errors[0]);
  return PLAIN_WORDS[codeOf(error)] ?? (error instanceof Error ? error.message : String(error));
}
