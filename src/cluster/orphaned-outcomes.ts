import type { Outcome } from "../transaction/types.ts";

const MOST_OUTCOMES = 10_000;
const MOST_BYTES = 64 * 1024 * 1024;

const sizeOf = ({ resultJson, logs }: Outcome) => resultJson.length + logs.length;

/** Results of work that an earlier agent abandoned, kept until Prime delivers their transactions again. */
export class OrphanedOutcomes {
  readonly #outcomes = new Map<string, Outcome>();
  #bytes = 0;

  /** The first outcome of a job stands. Past the bounds, the oldest are dropped. */
  keep(job: string, outcome: Outcome): void {
    if (this.#outcomes.has(job)) return;
    this.#outcomes.set(job, outcome);
    this.#bytes += sizeOf(outcome);
    for (const oldest of this.#outcomes.keys()) {
      if (this.#outcomes.size <= MOST_OUTCOMES && this.#bytes <= MOST_BYTES) break;
      this.take(oldest);
    }
  }

  take(job: string): Outcome | undefined {
    const outcome = this.#outcomes.get(job);
    if (outcome) this.#bytes -= sizeOf(outcome);
    this.#outcomes.delete(job);
    return outcome;
  }
}
