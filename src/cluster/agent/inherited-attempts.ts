import type { Claim, OutcomeReport } from "../messages.ts";
import { MOST_KEPT, sizeOf } from "../outcome-bounds.ts";

const MOST_SPENT = 2 * MOST_KEPT.outcomes;

export interface InheritedAttempt extends Claim {
  readonly number: number;
  heardAt: number;
  /** When it first had a call that must wait until its job is delivered. */
  callWaitsSince?: number;
  ending?: { readonly report: OutcomeReport; readonly contractVersion: string | undefined };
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
  keepOutcome(inherited: InheritedAttempt, report: OutcomeReport, contractVersion: string | undefined): void {
    if (inherited.ending || this.isFull) return;
    inherited.ending = { report, contractVersion };
    this.#outcomes++;
    this.#bytes += sizeOf(report.outcome);
  }

  take(job: string): InheritedAttempt | undefined {
    const inherited = this.#byJob.get(job);
    if (!inherited) return undefined;
    this.#byJob.delete(job);
    if (inherited.ending)
      [this.#outcomes, this.#bytes] = [this.#outcomes - 1, this.#bytes - sizeOf(inherited.ending.report.outcome)];
    this.#spent.add(inherited.run);
    if (this.#spent.size > MOST_SPENT) this.#spent.delete(this.#spent.values().next().value as string);
    return inherited;
  }

  /** How many finished ones there are whose workers were last heard at such a time. */
  countOutcomes(matches: (heardAt: number) => boolean): number {
    return [...this.#byJob.values()].filter(({ ending, heardAt }) => ending && matches(heardAt)).length;
  }

  forgetSilent(isSilentSince: (heardAt: number) => boolean): void {
    for (const [job, { ending, heardAt }] of this.#byJob)
      if (!ending && isSilentSince(heardAt)) this.#byJob.delete(job);
  }
}
