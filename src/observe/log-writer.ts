import { type Clock, sleep } from "../runtime/clock.ts";
import { codeOf } from "../runtime/errors.ts";
import type { Runtime } from "../runtime/runtime.ts";

const MOST_WAITING_BYTES = 1024 * 1024;
/** How soon a descriptor that was left non-blocking, and is full, is tried again. */
const RETRY_MS = 20;

/**
 * Writes lines to standard error without ever waiting for whoever reads them: a stalled reader blocks only one of the
 * runtime's own threads. Lines wait in memory up to a bound, and past it are refused.
 */
export class LogWriter {
  /** Called whenever all that was waiting has been written. */
  onDrained = () => {};
  #waiting = "";
  /** Those of the write that is under way included. */
  #waitingBytes = 0;
  #drained: PromiseWithResolvers<void> | undefined;

  constructor(
    private readonly runtime: Runtime,
    private readonly clock: Clock,
  ) {}

  /** False if there is no room for the line. */
  write = (line: string): boolean => {
    const bytes = Buffer.byteLength(line) + 1;
    if (this.#waitingBytes + bytes > MOST_WAITING_BYTES) return false;
    this.#waiting += `${line}\n`;
    this.#waitingBytes += bytes;
    if (!this.#drained) {
      this.#drained = Promise.withResolvers();
      this.#writeWaiting();
    }
    return true;
  };

  /** Resolves once every line so far is written, which may be never. */
  async flush(): Promise<void> {
    while (this.#drained) await this.#drained.promise;
  }

  async #writeWaiting(): Promise<void> {
    while (this.#waiting !== "") {
      let bytes = Buffer.from(this.#waiting);
      this.#waiting = "";
      while (bytes.length > 0) {
        const done = await this.#writeSome(bytes);
        this.#waitingBytes -= done;
        bytes = bytes.subarray(done);
      }
    }
    this.#drained?.resolve();
    this.#drained = undefined;
    this.onDrained();
  }

  /** Gives the number of bytes that are dealt with. */
  async #writeSome(bytes: Buffer): Promise<number> {
    try {
      return await this.runtime.writeStderr(bytes);
    } catch (error) {
      // After any other error, such as a reader that has gone, there is nobody to tell.
      if (codeOf(error) !== "EAGAIN") return bytes.length;
      await sleep(this.clock, RETRY_MS);
      return 0;
    }
  }
}
