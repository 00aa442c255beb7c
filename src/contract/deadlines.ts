import type { Caller } from "../engine/types.ts";
import type { Clock } from "../runtime/clock.ts";

/** A running attempt's time. */
export interface Timed {
  dueAt: number;
  /** How many of its calls wait for other transactions. Its time stands still while any does. */
  waits: number;
  /** Set once it is given up, whatever it may still answer. Completes "the contract …". */
  failure?: string;
}

export interface DeadlinesOptions<Running> {
  readonly clock: Clock;
  /** 0 is none. */
  readonly timeoutMs: number;
  running(): Iterable<Running>;
  /** It must set `failure`. */
  onTimeout(running: Running): void;
  /** An attempt has begun to wait, or has stopped. */
  onWaitChange?(): void;
}

/** Times the running attempts of one host, or of one script. One timer serves: that of the first to be due. */
export class Deadlines<Running extends Timed> {
  #timer: { at: number; cancel(): void } | undefined;
  readonly #waitingSince = new WeakMap<Running, number>();

  constructor(private readonly options: DeadlinesOptions<Running>) {}

  /** Gives the `dueAt` of an attempt that starts now. */
  start(): number {
    const { clock, timeoutMs } = this.options;
    const dueAt = timeoutMs > 0 ? clock.now() + timeoutMs : Number.POSITIVE_INFINITY;
    this.#checkAt(dueAt);
    return dueAt;
  }

  /** For one call of that attempt. The time for which the call has to wait is added to the attempt's. */
  callerFor<Reply>(running: Running, onReply: (reply: Reply) => void): Caller<Reply> {
    const { clock, onWaitChange } = this.options;
    let isWaiting = false;
    return {
      onWait: () => {
        if (isWaiting) return;
        isWaiting = true;
        if (running.waits++ > 0) return;
        this.#waitingSince.set(running, clock.now());
        onWaitChange?.();
      },
      onReply: (reply) => {
        if (isWaiting && --running.waits === 0) {
          running.dueAt += clock.now() - (this.#waitingSince.get(running) as number);
          this.#checkAt(running.dueAt);
          onWaitChange?.();
        }
        onReply(reply);
      },
    };
  }

  /** For good. */
  stop(): void {
    this.#timer?.cancel();
    this.#timer = { at: Number.NEGATIVE_INFINITY, cancel() {} };
  }

  #checkAt(at: number): void {
    if (at >= (this.#timer?.at ?? Number.POSITIVE_INFINITY)) return;
    const { clock } = this.options;
    this.#timer?.cancel();
    this.#timer = { at, cancel: clock.after(at - clock.now(), this.#check) };
  }

  #check = (): void => {
    this.#timer = undefined;
    const now = this.options.clock.now();
    let next = Number.POSITIVE_INFINITY;
    for (const running of this.options.running()) {
      if (running.failure || running.waits > 0) continue;
      if (running.dueAt <= now) this.options.onTimeout(running);
      else next = Math.min(next, running.dueAt);
    }
    this.#checkAt(next);
  };
}
