import type { Attempt } from "../../engine/types.ts";
import type { Clock } from "../../runtime/clock.ts";

/** How long an attempt that was given up may take to stop by itself. */
export const GRACE_MS = 1000;

/** An attempt that a host has started and not answered. */
export interface RunningAttempt {
  readonly id: number;
  readonly attempt: Attempt;
  readonly startedAt: number;
  logs: string;
  /** Set once it is given up, whatever it may still answer. Completes "the contract …". */
  failure?: string;
  /** It was given up, and did not stop in time. Only the end of its process can stop it. */
  overdue?: boolean;
  /** The failure is its own: it was not merely held up by other code that blocked the process. */
  proven?: boolean;
}

/** Times the running attempts of one host. They all have the same timeout, so one timer serves: that of the oldest. */
export class Deadlines {
  #cancelTimer: (() => void) | undefined;

  /** `running` is in order of their starts. A timeout of 0 is none. */
  constructor(
    private readonly clock: Clock,
    private readonly timeoutMs: number,
    private readonly running: ReadonlyMap<number, RunningAttempt>,
    private readonly onTimeout: (running: RunningAttempt) => void,
  ) {}

  /** Call it after each start. */
  watch(): void {
    if (this.timeoutMs > 0) this.#cancelTimer ??= this.clock.after(this.timeoutMs, this.#check);
  }

  stop(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
  }

  #check = (): void => {
    this.#cancelTimer = undefined;
    for (const running of this.running.values()) {
      if (running.failure) continue;
      const leftMs = running.startedAt + this.timeoutMs - this.clock.now();
      if (leftMs > 0) {
        this.#cancelTimer = this.clock.after(leftMs, this.#check);
        return;
      }
      this.onTimeout(running);
    }
  };
}
