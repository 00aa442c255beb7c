import type { Clock } from "../runtime/clock.ts";

const BURST = 10;
const FIRST_GAP_MS = 60_000;
const LONGEST_GAP_MS = 3_600_000;
const MOST_KEYS = 256;

/** Lets a repeating line through ten times, then at gaps that double from a minute to an hour. */
export class Throttle {
  readonly #seen = new Map<string, { shown: number; hidden: number; shownAt: number }>();

  constructor(private readonly clock: Clock) {}

  /** How many were held back since the last one shown; or undefined if this one is held back too. */
  admit(key: string): number | undefined {
    const now = this.clock.now();
    if (this.#seen.size >= MOST_KEYS && !this.#seen.has(key)) this.#seen.clear();
    const seen = this.#seen.get(key) ?? { shown: 0, hidden: 0, shownAt: now };
    const { shown, hidden, shownAt } = seen;
    const gapMs = shown < BURST ? 0 : Math.min(LONGEST_GAP_MS, FIRST_GAP_MS * 2 ** (shown - BURST));
    if (now - shownAt < gapMs) {
      seen.hidden++;
      return undefined;
    }
    const wasQuiet = hidden === 0 && now - shownAt > LONGEST_GAP_MS;
    this.#seen.set(key, { shown: wasQuiet ? 1 : shown + 1, hidden: 0, shownAt: now });
    return hidden;
  }

  reset(): void {
    this.#seen.clear();
  }
}
