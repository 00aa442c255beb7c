// Settings may come through pipes. They are read more than once, as at each reload, and a pipe gives its text only once.
import { closeSync, constants, openSync, readSync, statSync } from "node:fs";
import { blockThread } from "../runtime/block-thread.ts";
import { codeOf, reasonOf } from "../runtime/errors.ts";
import { ConfigError } from "./error.ts";

const POLL_MS = 5;
const PATIENCE_MS = 2000;

const lastGiven = new Map<string, Buffer>();
let waitsForWriters = true;

/** What a shell makes of `<(…)`, and standard input. */
export const isGivenDescriptor = (path: string) => /^\/(dev\/stdin|(dev|proc\/self)\/fd\/\d+)$/.test(path);

export function isPipeOrDevice(path: string): boolean {
  try {
    const stats = statSync(path);
    return !stats.isFile() && !stats.isDirectory();
  } catch {
    // Reading it will say what is wrong.
    return false;
  }
}

/** Opening a named pipe blocks the whole process until something writes to it, which a running daemon cannot afford. */
export function stopWaitingForWriters(): void {
  waitsForWriters = false;
}

/**
 * What the pipe gives now, or else what it last gave. `collect` joins and bounds the chunks, and `waitForChunks` reads
 * them for as long as it takes.
 */
export function readPipe(
  path: string,
  collect: (chunks: Iterable<Buffer>) => Buffer,
  waitForChunks: () => Iterable<Buffer>,
): Buffer {
  const before = lastGiven.get(path);
  if (before && isGivenDescriptor(path)) return before;
  const bytes = collect(waitsForWriters && !before ? waitForChunks() : offeredChunks(path));
  if (before && bytes.length === 0) return before;
  lastGiven.set(path, bytes);
  return bytes;
}

/** There are none unless a program has the pipe open for writing, or is waiting to. */
function* offeredChunks(path: string): Generator<Buffer> {
  const giveUpAt = performance.now() + PATIENCE_MS;
  const chunk = Buffer.allocUnsafe(65536);
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    for (let length = readIfReady(descriptor, chunk); length !== 0; length = readIfReady(descriptor, chunk)) {
      if (length) yield Buffer.from(chunk.subarray(0, length));
      else blockThread(POLL_MS);
      if (performance.now() > giveUpAt)
        throw new Error(`it is a pipe, and was still open after ${PATIENCE_MS / 1000} s`);
    }
  } catch (error) {
    throw new ConfigError(`${path}: cannot be read: ${reasonOf(error)}`);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

function readIfReady(descriptor: number, chunk: Buffer): number | undefined {
  try {
    return readSync(descriptor, chunk);
  } catch (error) {
    if (codeOf(error) === "EAGAIN") return undefined;
    throw error;
  }
}
