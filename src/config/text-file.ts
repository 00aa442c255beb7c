import { closeSync, openSync, readSync } from "node:fs";
import { relative, resolve } from "node:path";
import { reasonOf } from "../runtime/errors.ts";
import { ConfigError } from "./error.ts";

export const MIB = 1024 * 1024;

/** A path as the user would type it: relative when it is below the working folder. */
export function shortPath(path: string): string {
  const short = relative(process.cwd(), path);
  return short.startsWith("..") ? resolve(path) : short || ".";
}

export const nameOf = (path: string) => (path === "-" ? "standard input" : shortPath(path));

/** Reads a file that a person saved, or standard input for "-". It may be a pipe, so the bound is on what is read. */
export function readTextFile(path: string, maxBytes = MIB): string {
  const chunks: Buffer[] = [];
  let size = 0;
  for (const chunk of readChunks(path)) {
    size += chunk.length;
    if (size > maxBytes) throw new ConfigError(`${nameOf(path)}: is larger than the limit of ${maxBytes / MIB} MiB`);
    chunks.push(chunk);
  }
  return decodeText(Buffer.concat(chunks), nameOf(path));
}

export function* readChunks(path: string): Generator<Buffer> {
  let descriptor: number | undefined;
  try {
    descriptor = path === "-" ? 0 : openSync(path, "r");
    const chunk = Buffer.allocUnsafe(65536);
    for (let length = readSync(descriptor, chunk); length > 0; length = readSync(descriptor, chunk))
      yield Buffer.from(chunk.subarray(0, length));
  } catch (error) {
    throw new ConfigError(`${nameOf(path)}: cannot be read: ${reasonOf(error)}`);
  } finally {
    if (descriptor) closeSync(descriptor);
  }
}

/** Decodes UTF-8 or UTF-16, drops a byte-order mark and turns every line end into "\n". */
export function decodeText(bytes: Uint8Array, name: string): string {
  const encoding = encodingOf(bytes);
  const decode = (fatal: boolean) => new TextDecoder(encoding, { fatal }).decode(bytes).replace(/\r\n?/g, "\n");
  let text: string;
  try {
    text = decode(true);
  } catch {
    const lossy = decode(false);
    const place = placeOf(lossy, lossy.indexOf("\uFFFD"));
    throw new ConfigError(`${name}:${place}: this is not ${encoding.toUpperCase()} text; save the file as UTF-8`);
  }
  if (text.includes("\0")) throw new ConfigError(`${name}: this is not UTF-8 or UTF-16 text; save the file as UTF-8`);
  return text;
}

/** "line:column" of an offset, both counted from 1. */
export function placeOf(text: string, offset: number): string {
  const lines = text.slice(0, offset).split("\n");
  return `${lines.length}:${(lines.at(-1)?.length ?? 0) + 1}`;
}

/** These files start with an ASCII character, so a zero byte shows UTF-16 even without a mark. */
export function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  return "utf-8";
}
