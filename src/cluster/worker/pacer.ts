import type { Clock } from "../../runtime/clock.ts";

/** The least takes half a second at 128 kbit/s. The most is kept low, since a link may turn slow at any moment. */
const WINDOW_BYTES = { least: 8 * 1024, most: 64 * 1024 };
/** The window doubles after a piece that was quick, and halves after one that was slow. */
const QUICK_MS = 200;
const SLOW_MS = 500;
/** What is known of the link's speed is forgotten after this long without a piece. */
const IDLE_MS = 2000;

/** Bounds the bytes of all the pieces that a worker has in flight, so that a beat never waits long behind them. */
export class Pacer {
  #windowBytes = WINDOW_BYTES.least;
  #flyingBytes = 0;
  #landedAt = Number.NEGATIVE_INFINITY;
  /** First come, first served. Each starts its piece and gives true, if there is room for it. */
  readonly #waiting: (() => boolean)[] = [];

  constructor(private readonly clock: Clock) {}

  /** Calls `send` in its turn, with the size that its piece may have. `send` gives undefined if it had no response. */
  async pace<Response>(wantedBytes: number, send: (bytes: number) => Promise<Response | undefined>) {
    const bytes = await this.#turn(wantedBytes);
    const [sentAt, wasWindowUsed] = [this.clock.now(), 2 * this.#flyingBytes > this.#windowBytes];
    const response = await send(bytes).catch(() => undefined);
    this.#landedAt = this.clock.now();
    const tookMs = this.#landedAt - sentAt;
    if (response === undefined) this.#windowBytes = WINDOW_BYTES.least;
    else if (tookMs > SLOW_MS) this.#windowBytes = Math.max(WINDOW_BYTES.least, this.#windowBytes / 2);
    else if (tookMs < QUICK_MS && wasWindowUsed) this.#windowBytes = Math.min(WINDOW_BYTES.most, 2 * this.#windowBytes);
    this.#flyingBytes -= bytes;
    this.#startWaiting();
    return response;
  }

  #turn(wantedBytes: number): Promise<number> {
    if (this.clock.now() - this.#landedAt > IDLE_MS) this.#windowBytes = WINDOW_BYTES.least;
    return new Promise((resolve) => {
      this.#waiting.push(() => {
        const bytes = Math.min(wantedBytes, this.#windowBytes);
        if (this.#flyingBytes + bytes > this.#windowBytes) return false;
        this.#flyingBytes += bytes;
        resolve(bytes);
        return true;
      });
      this.#startWaiting();
    });
  }

  #startWaiting(): void {
    while (this.#waiting[0]?.()) this.#waiting.shift();
  }
}
