import type { RunnerOptions } from "../options.ts";

/** After a shortage, nothing is started for this long. */
const PAUSE_MS = 50;
/** A lowered limit is tried again, higher, after this long. */
const RAISE_MS = 5000;
/** These many runs' descriptors are left to the link and the health checks. */
const SPARED_RUNS = 2;

/** How many programs the system lets us run at once. That is learnt from starts that fail. */
export class StartLimit {
  #limit = Number.POSITIVE_INFINITY;
  #paused = false;
  #cancelTimer: (() => void) | undefined;

  constructor(
    private readonly options: RunnerOptions,
    private readonly onRoom: () => void,
  ) {}

  allows(running: number): boolean {
    return !this.#paused && running < this.#limit;
  }

  /** A start failed, for that reason, while that many programs were running. */
  lower(running: number, reason: string): void {
    const { clock, emit, settings } = this.options;
    if (this.#paused) return;
    this.#limit = Math.max(1, running - SPARED_RUNS);
    const message = `fewer than num_workers (${settings.num_workers}) transactions can run at once: ${reason}; raise that limit, or lower num_workers`;
    emit({ type: "contract.limited", message });
    this.stop();
    this.#paused = true;
    this.#cancelTimer = clock.after(PAUSE_MS, () => {
      this.#paused = false;
      this.#raiseLater();
      this.onRoom();
    });
  }

  stop(): void {
    this.#cancelTimer?.();
  }

  #raiseLater(): void {
    this.#cancelTimer = this.options.clock.after(RAISE_MS, () => {
      this.#limit *= 2;
      if (this.#limit < this.options.settings.num_workers) this.#raiseLater();
      this.onRoom();
    });
  }
}
