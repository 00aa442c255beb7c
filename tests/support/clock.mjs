/** A Clock that moves only when it is told to. */
export class FakeClock {
  #now = 0;
  #timers = new Set();

  now = () => this.#now;

  after = (delayMs, callback) => {
    const timer = { at: this.#now + delayMs, callback };
    this.#timers.add(timer);
    return () => this.#timers.delete(timer);
  };

  date = () => Date.UTC(2030, 0) + this.#now;

  nextTurn = (callback) => void this.after(0, callback);

  get pendingTimers() {
    return this.#timers.size;
  }

  /** Time passes, and no timer fires, as under SIGSTOP. */
  freeze(ms) {
    this.#now += ms;
  }

  advance(ms) {
    const end = this.#now + ms;
    for (;;) {
      const [next] = [...this.#timers].filter(({ at }) => at <= end).sort((a, b) => a.at - b.at);
      if (!next) break;
      this.#timers.delete(next);
      this.#now = Math.max(this.#now, next.at);
      next.callback();
    }
    this.#now = end;
  }
}
