import { createHash, hash } from "node:crypto";
import { closeSync, constants, fstatSync, openSync, readSync } from "node:fs";
import { dirname, resolve } from "node:path";

const DIGITS = 12;
const CHUNK_BYTES = 256 * 1024;
const MOST_FILES = 10_000;
const MODULE_FILE = /\.[cm]?[jt]sx?$/;
/** A host cannot list what is imported later, and Node does not tell it of ES modules, so the text is searched too. */
const RELATIVE_IMPORT = /\b(?:from|import|require)[\s(]{0,9}["'](\.\.?\/[^"'\n]{1,256})["']/g;

/**
 * Names a contract by what its files hold. Their paths and times do not count, so a copy on another machine has the same
 * version. A file that cannot be read is left out.
 */
export function versionOf(files: readonly string[]): string {
  const all = new Set(files);
  const digests = new Set<string>();
  // The loop also visits the files that it adds.
  for (const file of all) {
    const content = read(file);
    if (!content) continue;
    digests.add(content.digest);
    if (!MODULE_FILE.test(file) || all.size > MOST_FILES) continue;
    for (const [, path = ""] of content.start.matchAll(RELATIVE_IMPORT))
      if (!path.includes("node_modules")) all.add(resolve(dirname(file), path));
  }
  return hash("sha256", [...digests].sort().join()).slice(0, DIGITS);
}

function read(file: string): { digest: string; start: string } | undefined {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(file, constants.O_RDONLY | (constants.O_NONBLOCK ?? 0));
    // A host may name anything, and reading a pipe or a device might never end.
    if (!fstatSync(descriptor).isFile()) return undefined;
    const [digest, chunk] = [createHash("sha256"), Buffer.allocUnsafe(CHUNK_BYTES)];
    let start: string | undefined;
    for (let bytes = readSync(descriptor, chunk); bytes > 0; bytes = readSync(descriptor, chunk)) {
      digest.update(chunk.subarray(0, bytes));
      start ??= chunk.toString("utf8", 0, bytes);
    }
    return { digest: digest.digest("hex"), start: start ?? "" };
  } catch {
    return undefined;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}
