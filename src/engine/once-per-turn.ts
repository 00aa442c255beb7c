import type { Clock } from "../runtime/clock.ts";

/** Acts at most once for each turn of the event loop: that batches what is already waiting, and delays nothing else. */
export class OncePerTurn {
  #due = false;
  #waiters: { isMet(): boolean; resolve(): void }[] = [];

  constructor(
    private readonly clock: Clock,
    private readonly act: () => void,
  ) {}

  get waiting(): number {
    return this.#waiters.length;
  }

  request = (): void => {
    if (this.#due) return;
    this.#due = true;
    this.clock.nextTurn(this.#take);
  };

  /** Resolves after the first turn that leaves the condition met. */
  until(isMet: () => boolean): Promise<void> {
    this.request();
    return new Promise((resolve) => this.#waiters.push({ isMet, resolve }));
  }

  #take = (): void => {
    this.#due = false;
    this.act();
    this.#waiters = this.#waiters.filter((waiter) => {
      const met = waiter.isMet();
      if (met) waiter.resolve();
      return !met;
    });
  };
}
