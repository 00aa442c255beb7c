import { type Clock, every } from "../../runtime/clock.ts";

/** Measuring takes some 20 µs, so a flood of answers is not measured one by one. */
const LEAST_GAP_MS = 2;
const IDLE_GAP_MS = 250;
/** A host that has stayed within bounds for this many attempts leaks too little for the work sent ahead to matter. */
const ANSWERS_TO_TRUST = 1000;

export interface LeakWatchOptions {
  readonly clock: Clock;
  /** contract_memory_mb; 0 is none. */
  readonly limitMb: number;
  /** Whether what it takes before or in a first, lone attempt is believed to be set-up, such as a cache that is filled once. */
  readonly allowsSetUp: boolean;
  residentMb(): number;
}

/**
 * Tells when a host has used half of the room that it had under contract_memory_mb once it was loaded. The other half is
 * for the attempts that are running by then, so that the host can be replaced before it has to be killed.
 */
export class LeakWatch {
  #baseMb = 0;
  #answers = 0;
  #measuredAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly options: LeakWatchOptions) {}

  /** Work that was sent ahead starts before we can measure what the work before it left behind. */
  get allowsWorkAhead(): boolean {
    return this.options.limitMb === 0 || this.#answers >= ANSWERS_TO_TRUST;
  }

  onLoaded(): void {
    if (this.options.limitMb > 0) this.#baseMb = this.options.residentMb();
  }

  /** Gives the reason if the host is to be replaced, completing "the contract …". */
  onAnswer(startedSoFar: number): string | undefined {
    const { clock, limitMb } = this.options;
    this.#answers++;
    if (limitMb === 0 || (this.allowsWorkAhead && clock.now() - this.#measuredAt < LEAST_GAP_MS)) return undefined;
    return this.#measure(startedSoFar === 1);
  }

  /** A timer or a connection can leak with no transaction at all. */
  watchWhileIdle(isIdle: () => boolean, onLeak: (reason: string) => void): () => void {
    if (this.options.limitMb === 0) return () => {};
    let maySetUp = true;
    return every(this.options.clock, IDLE_GAP_MS, () => {
      const baseMb = this.#baseMb;
      const reason = isIdle() && this.#measure(maySetUp && this.#answers === 0);
      maySetUp &&= baseMb === this.#baseMb;
      if (reason) onLeak(reason);
    });
  }

  #measure(mayBeSetUp: boolean): string | undefined {
    const { clock, limitMb, allowsSetUp, residentMb } = this.options;
    this.#measuredAt = clock.now();
    const usedMb = residentMb();
    // Outside Linux, the first measure may not have been taken when the host was loaded.
    this.#baseMb ||= usedMb;
    if (usedMb < (this.#baseMb + limitMb) / 2) return undefined;
    if (mayBeSetUp && allowsSetUp) {
      this.#baseMb = usedMb;
      return undefined;
    }
    return `has grown to ${Math.round(usedMb)} MB, over half of its room under contract_memory_mb (${limitMb})`;
  }
}
