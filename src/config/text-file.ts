import { closeSync, openSync, readSync, statSync } from "node:fs";
import { relative, resolve } from "node:path";
import { reasonOf } from "../runtime/errors.ts";
import { ownershipFault } from "../runtime/ownership.ts";
import { type DecodeOptions, decodeText } from "./encoding.ts";
import { ConfigError } from "./error.ts";
import { isPipeOrDevice, readPipe } from "./pipes.ts";

export const MIB = 1024 * 1024;

/** A path as the user would type it: relative when it is below the working folder. */
export function shortPath(path: string): string {
  const short = relative(process.cwd(), path);
  return short.startsWith("..") ? resolve(path) : short || ".";
}

export const nameOf = (path: string) => (path === "-" ? "standard input" : shortPath(path));

/** Reads a file that a person saved, or standard input for "-". It may be a pipe, so the bound is on what is read. */
export function readTextFile(path: string, maxBytes = MIB, options?: DecodeOptions): string {
  const collect = (chunks: Iterable<Buffer>) => joinWithin(chunks, maxBytes, path);
  const isPipe = path !== "-" && isPipeOrDevice(path);
  const bytes = isPipe ? readPipe(path, collect, () => readChunks(path)) : collect(readChunks(path));
  return decodeText(bytes, nameOf(path), options);
}

function joinWithin(chunks: Iterable<Buffer>, maxBytes: number, path: string): Buffer {
  const taken: Buffer[] = [];
  let size = 0;
  for (const chunk of chunks) {
    size += chunk.length;
    if (size > maxBytes) throw new ConfigError(`${nameOf(path)}: is larger than the limit of ${maxBytes / MIB} MiB`);
    taken.push(chunk);
  }
  return Buffer.concat(taken);
}

export function* readChunks(path: string): Generator<Buffer> {
  let opened: number | undefined;
  try {
    // The standard input that Node gives to a child is a socket, which cannot be opened by a path.
    const isStandardInput = path === "-" || (path === "/dev/stdin" && statSync(path).isSocket());
    opened = isStandardInput ? undefined : openSync(path, "r");
    const [descriptor, chunk] = [opened ?? 0, Buffer.allocUnsafe(65536)];
    for (let length = readSync(descriptor, chunk); length > 0; length = readSync(descriptor, chunk))
      yield Buffer.from(chunk.subarray(0, length));
  } catch (error) {
    throw new ConfigError(`${nameOf(path)}: cannot be read: ${ownershipFault(path, "read") ?? reasonOf(error)}`);
  } finally {
    if (opened !== undefined) closeSync(opened);
  }
}
