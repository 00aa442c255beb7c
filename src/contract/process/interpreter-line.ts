// A script's #! line, and the `env` that often stands in it.
import { closeSync, openSync, readSync } from "node:fs";
import { basename } from "node:path";

/** A file's first bytes, one character for each. */
export function readHead(path: string): string {
  const descriptor = openSync(path, "r");
  try {
    const bytes = Buffer.alloc(1024);
    return bytes.toString("latin1", 0, readSync(descriptor, bytes));
  } finally {
    closeSync(descriptor);
  }
}

/** The words of the #! line with which this text starts, if it has one. */
export function interpreterLineIn(head: string): string[] | undefined {
  const line = /^#!(.*)/.exec(head)?.[1];
  return line === undefined ? undefined : Buffer.from(line, "latin1").toString().trim().split(/\s+/);
}

/** Takes `env [-S] NAME=value` off the front of a command. With other options or a PATH, `env` is left to do its work. */
export function afterEnv(words: readonly string[]): { command: readonly string[]; assignments: readonly string[] } {
  const rest = words.slice(words[1] === "-S" ? 2 : 1);
  const found = rest.findIndex((word) => !/^\w+=/.test(word));
  const start = found < 0 ? rest.length : found;
  const isSimple = !rest.slice(0, start + 1).some((word) => /^(-|PATH=)/.test(word));
  if (basename(words[0] ?? "") !== "env" || !isSimple) return { command: words, assignments: [] };
  return { command: rest.slice(start), assignments: rest.slice(0, start) };
}
