import type { Outcome } from "../../transaction/types.ts";
import type { Claim } from "../messages.ts";
import { MOST_KEPT, sizeOf } from "../outcome-bounds.ts";

const MOST_SPENT = 2 * MOST_KEPT.outcomes;

export interface InheritedAttempt extends Claim {
  readonly number: number;
  heardAt: number;
  outcome?: Outcome;
}

/** Attempts that an earlier agent let start, running or finished. Each waits here until Prime delivers its job again. */
export class InheritedAttempts {
  readonly #byJob = new Map<string, InheritedAttempt>();
  /** By `run`, those that have been taken or ruled out, and must not stand for any other attempt. */
  readonly #spent = new Set<string>();
  #outcomes = 0;
  #bytes = 0;

  get isFull(): boolean {
    return this.#outcomes >= MOST_KEPT.outcomes || this.#bytes >= MOST_KEPT.bytes;
  }

  get(job: string): InheritedAttempt | undefined {
    return this.#byJob.get(job);
  }

  /** Of a job's attempts, only the latest counts. Undefined if this one does not. */
  note(heard: InheritedAttempt): InheritedAttempt | undefined {
    if (this.#spent.has(heard.run)) return undefined;
    const known = this.#byJob.get(heard.job);
    if (known?.run === heard.run) return Object.assign(known, { heardAt: heard.heardAt });
    if (known && known.number >= heard.number) return undefined;
    this.take(heard.job);
    this.#byJob.set(heard.job, heard);
    return heard;
  }

  /** Past the bounds, only its worker keeps the outcome. */
  keepOutcome(inherited: InheritedAttempt, outcome: Outcome): void {
    if (inherited.outcome || this.isFull) return;
    inherited.outcome = outcome;
    this.#outcomes++;
    this.#bytes += sizeOf(outcome);
  }

  take(job: string): InheritedAttempt | undefined {
    const inherited = this.#byJob.get(job);
    if (!inherited) return undefined;
    this.#byJob.delete(job);
    if (inherited.outcome)
      [this.#outcomes, this.#bytes] = [this.#outcomes - 1, this.#bytes - sizeOf(inherited.outcome)];
    this.#spent.add(inherited.run);
    if (this.#spent.size > MOST_SPENT) this.#spent.delete(this.#spent.values().next().value as string);
    return inherited;
  }

  forgetSilent(isSilentSince: (heardAt: number) => boolean): void {
    for (const [job, { outcome, heardAt }] of this.#byJob)
      if (!outcome && isSilentSince(heardAt)) this.#byJob.delete(job);
  }
}
