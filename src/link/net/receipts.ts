import type { Clock } from "../../runtime/clock.ts";

/** The bytes between two receipts: what the server has read in the last second, divided by RECEIPTS_PER_SECOND. */
const RECEIPTS_PER_SECOND = 4;
const LEAST_SPAN_BYTES = 8 * 1024;
const MOST_SPAN_BYTES = 1024 * 1024;
/** Both runtimes end a session that has ten SETTINGS unacknowledged. */
const MOST_AWAITED = 8;
/** Less than this fits in a packet, so it takes no time worth waiting for. */
const TRIFLING_BYTES = 1024;

export interface ReceiptsOptions {
  readonly clock: Clock;
  /** Sends a frame behind all that has been written, and calls back when the server has acknowledged it. */
  ask(onReceipt: () => void): void;
  /** The server has read more of what we wrote. */
  onProgress(): void;
}

/**
 * Makes the server show that an upload is arriving. A finished write proves nothing, because buffers on the way can hold
 * minutes of a slow link; a ping waits behind them; and a server with a large window has no reason to speak. So the
 * upload is cut into spans, each followed by a frame that must be acknowledged, and only a few spans are under way.
 */
export class Receipts {
  #awaited = 0;
  /** Written since a receipt was last asked for. */
  #spanBytes = 0;
  /** The receipts of the last second. */
  #recent: { at: number; bytes: number }[] = [];
  #recentBytes = 0;
  #wake: (() => void) | undefined;
  #closed = false;

  constructor(private readonly options: ReceiptsOptions) {}

  /** Whether we are waiting for the network, as opposed to a server that does not read. */
  get awaited(): boolean {
    return this.#awaited > 0;
  }

  /** The most to write in one piece, just now. */
  get span(): number {
    const since = this.options.clock.now() - 1000;
    for (let oldest = this.#recent[0]; oldest && oldest.at < since; oldest = this.#recent[0]) {
      this.#recentBytes -= oldest.bytes;
      this.#recent.shift();
    }
    return Math.min(MOST_SPAN_BYTES, Math.max(LEAST_SPAN_BYTES, Math.ceil(this.#recentBytes / RECEIPTS_PER_SECOND)));
  }

  /** Counts a write that is through. Undefined if the next one may follow; else a promise to wait for first. */
  wrote(bytes: number): Promise<void> | undefined {
    this.#spanBytes += bytes;
    if (this.#spanBytes >= this.span) this.#ask();
    return this.#awaited < MOST_AWAITED ? undefined : this.#untilFewerThan(MOST_AWAITED);
  }

  /** Resolves once what was written has reached the server. */
  async allReceived(): Promise<void> {
    if (this.#spanBytes > TRIFLING_BYTES) this.#ask();
    await this.#untilFewerThan(1);
  }

  /** The connection is gone, so nothing waits any more. */
  close(): void {
    this.#closed = true;
    this.#wake?.();
  }

  #ask(): void {
    if (this.#closed) return;
    const bytes = this.#spanBytes;
    this.#spanBytes = 0;
    this.#awaited++;
    this.options.ask(() => {
      this.#awaited--;
      this.#recent.push({ at: this.options.clock.now(), bytes });
      this.#recentBytes += bytes;
      this.options.onProgress();
      this.#wake?.();
    });
  }

  async #untilFewerThan(count: number): Promise<void> {
    while (this.#awaited >= count && !this.#closed) {
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
  }
}
