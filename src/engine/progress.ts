import { MOST_PAST_ATTEMPTS, type PastAttempt, type ProgressEntry, type StoredStep } from "../transaction/steps.ts";

/** What a job has behind it: its stored steps, and the attempts that did not answer it. */
export class Progress {
  readonly steps = new Map<string, StoredStep>();
  readonly attempts: PastAttempt[] = [];
  stepBytes = 0;

  /** How many attempts count toward max_attempts. */
  get failures(): number {
    return this.attempts.at(-1)?.failures ?? 0;
  }

  /** The number of the latest attempt that is known to have started. */
  get lastAttempt(): number {
    return Math.max(this.attempts.at(-1)?.number ?? 0, ...[...this.steps.values()].map(({ attempt }) => attempt));
  }

  /** Attempts must come in order. Gives roughly the memory that the entry adds. */
  add(entry: ProgressEntry): number {
    if ("step" in entry) {
      const { name, value = "" } = entry.step;
      const bytes = Buffer.byteLength(name) + Buffer.byteLength(value);
      this.steps.set(name, entry.step);
      this.stepBytes += bytes;
      return bytes;
    }
    const dropped = this.attempts.push(entry.attempt) > MOST_PAST_ATTEMPTS ? this.attempts.shift() : undefined;
    return entry.attempt.error.length - (dropped?.error.length ?? 0);
  }
}
