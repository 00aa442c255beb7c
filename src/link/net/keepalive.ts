import type { Socket } from "node:net";
import { type Clock, Deadline, every } from "../../runtime/clock.ts";

/** How often, within the time that a silence may last, the socket below TLS is looked at. */
const LOOKS_PER_SILENCE = 40;

export interface KeepaliveOptions {
  readonly clock: Clock;
  /** 0 is never. */
  readonly intervalMs: number;
  readonly timeoutMs: number;
  ping(): void;
  onDead(): void;
}

/** Pings after a silence, and gives up if the silence goes on. Any byte from the server ends it (gRPC's proposal A8). */
export class Keepalive {
  readonly #quiet: Deadline;
  readonly #unanswered: Deadline;
  #timesHeard = 0;
  #stopped = false;
  #carrier: Socket | undefined;
  #carried = 0;
  #stopLooking: (() => void) | undefined;

  constructor(private readonly options: KeepaliveOptions) {
    const { clock, intervalMs, timeoutMs, ping, onDead } = options;
    this.#quiet = new Deadline(clock, intervalMs, () => {
      this.#unanswered.restart();
      ping();
    });
    this.#unanswered = new Deadline(clock, timeoutMs, () => {
      // If our own thread was busy, the answer may be waiting unread. It gets one turn of the event loop.
      const heardBefore = this.#timesHeard;
      setImmediate(() => {
        this.#lookAtCarrier();
        if (this.#timesHeard === heardBefore) onDead();
      });
    });
  }

  /** TLS hands over only whole records of up to 16 KiB, so the count of bytes on the socket below it is watched too. */
  start(carrier: Socket | undefined): void {
    const { clock, intervalMs, timeoutMs } = this.options;
    this.#carrier = carrier;
    if (carrier && intervalMs > 0) {
      this.#stopLooking = every(clock, (intervalMs + timeoutMs) / LOOKS_PER_SILENCE, () => this.#lookAtCarrier());
    }
    this.heard();
  }

  heard(): void {
    if (this.#stopped) return;
    this.#timesHeard++;
    this.#carried = this.#carrier?.bytesRead ?? 0;
    this.#unanswered.stop();
    this.#quiet.restart();
  }

  stop(): void {
    this.#stopped = true;
    this.#quiet.stop();
    this.#unanswered.stop();
    this.#stopLooking?.();
  }

  #lookAtCarrier(): void {
    if (this.#carrier && this.#carrier.bytesRead !== this.#carried) this.heard();
  }
}
