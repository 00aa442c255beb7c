import { type Clock, Deadline } from "../../runtime/clock.ts";

/** A host that should start something, and for this long does not, is reported. */
const STALL_MS = 5000;

export interface StallWatchOptions {
  readonly clock: Clock;
  /** After this long, it is given up. 0 is never. */
  readonly giveUpMs: number;
  /** Whether it has work to start, and no running attempt's timeout would notice that it is blocked. */
  shouldStartWork(): boolean;
  onStall(isStalled: boolean): void;
  onGiveUp(): void;
}

/** Notices a host that is blocked outside any transaction. */
export class StallWatch {
  readonly #timers: Deadline[];
  #stalled = false;

  constructor(private readonly options: StallWatchOptions) {
    const { clock, giveUpMs, shouldStartWork, onGiveUp } = options;
    const after = (ms: number, action: () => void) => new Deadline(clock, ms, () => shouldStartWork() && action());
    this.#timers = [after(STALL_MS, () => this.#set(true)), after(giveUpMs, onGiveUp)];
  }

  /** Call it whenever `shouldStartWork` may have become true. */
  restart(): void {
    for (const timer of this.#timers) timer.restart();
  }

  onSignOfLife(): void {
    this.#set(false);
  }

  stop(): void {
    for (const timer of this.#timers) timer.stop();
    this.#set(false);
  }

  #set(isStalled: boolean): void {
    if (isStalled !== this.#stalled) this.options.onStall(isStalled);
    this.#stalled = isStalled;
  }
}
