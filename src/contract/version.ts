import { createHash, hash } from "node:crypto";
import { closeSync, constants, fstatSync, openSync, readSync } from "node:fs";

const DIGITS = 12;
const CHUNK_BYTES = 64 * 1024;

/**
 * Names a contract by what its files hold. Their paths and times do not count, so a copy on another machine has the same
 * version. A file that cannot be read is left out.
 */
export function versionOf(files: readonly string[]): string {
  const digests = new Set([...new Set(files)].flatMap((file) => digestOf(file) ?? []));
  return hash("sha256", [...digests].sort().join()).slice(0, DIGITS);
}

function digestOf(file: string): string | undefined {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(file, constants.O_RDONLY | (constants.O_NONBLOCK ?? 0));
    // A host may name anything, and reading a pipe or a device might never end.
    if (!fstatSync(descriptor).isFile()) return undefined;
    const [digest, chunk] = [createHash("sha256"), Buffer.allocUnsafe(CHUNK_BYTES)];
    for (let bytes = readSync(descriptor, chunk); bytes > 0; bytes = readSync(descriptor, chunk))
      digest.update(chunk.subarray(0, bytes));
    return digest.digest("hex");
  } catch {
    return undefined;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}
