import { type Clock, every } from "../runtime/clock.ts";
import type { Bus } from "./bus.ts";
import type { Working } from "./events.ts";

const LOOK_MS = 1000;
const LEAST_SLOW_MS = 30_000;
const TIMES_THE_USUAL = 3;
/** How much each finished transaction moves the usual duration. */
const WEIGHT = 0.05;

export interface SlowOptions extends Bus {
  readonly clock: Clock;
  /** 0 is none. */
  timeoutMs(): number;
  working(): readonly Working[];
}

/** Reports an attempt that runs unusually long, and again each time that it has run twice as long. Gives the way to stop. */
export function watchForSlow({ clock, listen, emit, timeoutMs, working }: SlowOptions): () => void {
  let usualMs = 0;
  let reportedAtMs = new Map<string, number>();
  listen((event) => {
    if (event.type === "transaction.finished" && !event.error) usualMs += WEIGHT * (event.durationMs - usualMs);
  });
  return every(clock, LOOK_MS, () => {
    const slowMs = Math.max(Math.min(LEAST_SLOW_MS, timeoutMs() / 2 || LEAST_SLOW_MS), TIMES_THE_USUAL * usualMs);
    const before = reportedAtMs;
    reportedAtMs = new Map();
    for (const work of working()) {
      const key = `${work.attempt} ${work.transactionId}`;
      const lastMs = before.get(key) ?? 0;
      const isDue = work.runningMs >= Math.max(slowMs, 2 * lastMs);
      if (isDue) emit({ type: "transaction.slow", ...work });
      reportedAtMs.set(key, isDue ? work.runningMs : lastMs);
    }
  });
}
