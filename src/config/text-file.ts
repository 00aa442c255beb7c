import { closeSync, openSync, readSync, statSync } from "node:fs";
import { relative, resolve } from "node:path";
import { reasonOf } from "../runtime/errors.ts";
import { ownershipFault } from "../runtime/ownership.ts";
import { type DecodeOptions, decodeText, placeOf } from "./encoding.ts";
import { ConfigError } from "./error.ts";

export const MIB = 1024 * 1024;

/** What a shell makes of `<(…)`, and standard input. */
export const isGivenDescriptor = (path: string) => /^\/(dev\/stdin|(dev|proc\/self)\/fd\/\d+)$/.test(path);

/** Such a pipe is empty after one reading, and settings are read more than once: at each reload, for one. */
const piped = new Map<string, Buffer>();

/** A path as the user would type it: relative when it is below the working folder. */
export function shortPath(path: string): string {
  const short = relative(process.cwd(), path);
  return short.startsWith("..") ? resolve(path) : short || ".";
}

export const nameOf = (path: string) => (path === "-" ? "standard input" : shortPath(path));

/** Reads a file that a person saved, or standard input for "-". It may be a pipe, so the bound is on what is read. */
export function readTextFile(path: string, maxBytes = MIB, options?: DecodeOptions): string {
  const bytes = piped.get(path) ?? readBytes(path, maxBytes);
  if (isGivenDescriptor(path) && !statSync(path).isFile()) piped.set(path, bytes);
  return decodeText(bytes, nameOf(path), options);
}

function readBytes(path: string, maxBytes: number): Buffer {
  const chunks: Buffer[] = [];
  let size = 0;
  for (const chunk of readChunks(path)) {
    size += chunk.length;
    if (size > maxBytes) throw new ConfigError(`${nameOf(path)}: is larger than the limit of ${maxBytes / MIB} MiB`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

export function* readChunks(path: string): Generator<Buffer> {
  let descriptor: number | undefined;
  try {
    descriptor = path === "-" ? 0 : openSync(path, "r");
    const chunk = Buffer.allocUnsafe(65536);
    for (let length = readSync(descriptor, chunk); length > 0; length = readSync(descriptor, chunk))
      yield Buffer.from(chunk.subarray(0, length));
  } catch (error) {
    throw new ConfigError(`${nameOf(path)}: cannot be read: ${ownershipFault(path, "read") ?? reasonOf(error)}`);
  } finally {
    if (descriptor) closeSync(descriptor);
  }
}

/** Text that was copied from a page or a chat often brings its fence along. */
export function fenceFault(text: string, name: string): string | undefined {
  const fence = /^(```|~~~)[`~]*[ \t]*[\w-]*[ \t]*$/m.exec(text);
  if (!fence) return undefined;
  return `${name}:${placeOf(text, fence.index)}: this line is a Markdown code fence (${fence[1]}); remove the fences, and any text outside them`;
}
