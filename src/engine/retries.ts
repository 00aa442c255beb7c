import type { Settings } from "../config/settings.ts";
import type { Emit } from "../observe/events.ts";
import type { Clock } from "../runtime/clock.ts";
import type { PastAttempt } from "../transaction/steps.ts";
import type { JobAttempt } from "./attempt.ts";
import type { Job } from "./job.ts";
import type { JobQueue } from "./job-queue.ts";
import type { Recorder } from "./recorder.ts";
import type { Verdict } from "./verdict.ts";

const JITTER = 1.25;

export type RetrySettings = Pick<Settings, "max_attempts" | "retry_delay_seconds" | "max_retry_delay_seconds">;

export interface RetriesOptions {
  readonly queue: JobQueue;
  readonly recorder: Recorder;
  readonly clock: Clock;
  readonly emit: Emit;
  random(): number;
  settings(): RetrySettings;
  /** Makes an attempt's error fit to keep: short, and without secrets. */
  causeOf(job: Job, error: string): string;
  /** A job's rest is over. */
  onDue(): void;
}

/** The rest after that many failures. It doubles, with up to a quarter more at random, and never passes the longest. */
function retryDelayMs(failures: number, settings: RetrySettings, random: number): number {
  const { retry_delay_seconds: first, max_retry_delay_seconds: longest } = settings;
  const most = Math.min(longest, JITTER * first * 2 ** Math.min(failures - 1, 64));
  // At the longest rest the random part lies below it, so that jobs which failed together still spread out.
  const least = Math.max(most / JITTER, Math.min(first, longest));
  return 1000 * (least + random * (most - least));
}

/** An error such as "fetch failed", or Python's group of errors, does not say which call it came from. */
function withFailedStep(error: string, { failedStep }: JobAttempt): string {
  if (!failedStep) return error;
  const { name, reason = "" } = failedStep;
  return `${error} (after the step ${JSON.stringify(name)} failed${error.includes(reason) ? "" : `: ${reason}`})`;
}

/** Counts each job's attempts, and lets it rest between them. */
export class Retries {
  readonly #resting = new Map<Job, { dueAt: number; cancel(): void }>();

  constructor(private readonly options: RetriesOptions) {}

  get restingCount(): number {
    return this.#resting.size;
  }

  /** Whether the job is tried again if its next attempt fails. */
  hasRetry(job: Job): boolean {
    const { max_attempts } = this.options.settings();
    return max_attempts === 0 || (job.progress?.failures ?? 0) + 1 < max_attempts;
  }

  restLeftMs(job: Job): number {
    return Math.max(0, (this.#resting.get(job)?.dueAt ?? 0) - this.options.clock.now());
  }

  /** The job's latest attempt was cut off through no fault of its own. */
  onInterruption(job: Job, cause: string, durationMs: number): void {
    this.#note(job, { error: cause, durationMs, failures: job.progress?.failures ?? 0 });
  }

  /** The job's latest attempt has failed, and was not its last. */
  onFailure(failed: JobAttempt, { outcome, crashed }: Verdict & { kind: "failure" }, durationMs: number): void {
    const { job } = failed;
    const { clock, emit, random, settings } = this.options;
    const failures = (job.progress?.failures ?? 0) + 1;
    const retryInMs = retryDelayMs(failures, settings(), random());
    const { error } = this.#note(job, {
      error: withFailedStep(outcome.error, failed),
      durationMs,
      failures,
      retryAt: clock.date() + retryInMs,
    });
    [job.suspect, job.workersLost] = [crashed, 0];
    const { transactionId } = job.transaction;
    emit({ type: "transaction.retrying", transactionId, attempt: job.attempts, message: error, retryInMs });
    this.#rest(job, retryInMs);
  }

  /** For a job that an earlier agent left. If that agent had let it rest, it rests for the time that is left. */
  resume(job: Job): void {
    const { clock, settings } = this.options;
    const last = job.progress?.attempts.at(-1);
    const leftMs = Math.min((last?.retryAt ?? 0) - clock.date(), 1000 * settings().max_retry_delay_seconds);
    if (leftMs > 0 && last?.number === job.attempts) this.#rest(job, leftMs);
  }

  /** A reload may have lowered the longest rest. */
  shortenRests(): void {
    const longestMs = 1000 * this.options.settings().max_retry_delay_seconds;
    for (const job of [...this.#resting.keys()].filter((resting) => this.restLeftMs(resting) > longestMs)) {
      this.forget(job);
      this.#rest(job, longestMs);
    }
  }

  /** The job is over, or is left to Prime. */
  forget(job: Job): void {
    this.#resting.get(job)?.cancel();
    this.#resting.delete(job);
  }

  close(): void {
    for (const job of this.#resting.keys()) this.forget(job);
  }

  /** The outcome, with what the job's failed attempts add to it. */
  finalOutcome(job: Job, { kind, outcome }: Verdict & { kind: "answer" | "failure" }) {
    const { progress } = job;
    if (!progress?.failures) return outcome;
    const lines = progress.attempts.map(
      ({ number, error, retryAt }) =>
        `attempt ${number} ${retryAt === undefined ? "was cut off, and does not count" : "failed"}: ${error}\n`,
    );
    if (kind === "failure") lines.push(`attempt ${job.attempts} failed: ${this.options.causeOf(job, outcome.error)}\n`);
    const logs = lines.join("") + outcome.logs;
    const error =
      kind === "failure" ? `failed after ${progress.failures + 1} attempts: ${outcome.error}` : outcome.error;
    return { ...outcome, logs, error };
  }

  #note(job: Job, facts: Pick<PastAttempt, "error" | "durationMs" | "failures" | "retryAt">): PastAttempt {
    const { clock, recorder, causeOf } = this.options;
    const { attempts: number, touchedState } = job;
    const attempt = { ...facts, error: causeOf(job, facts.error), number, finishedAt: clock.date(), touchedState };
    recorder.addProgress(job, { attempt });
    return attempt;
  }

  #rest(job: Job, delayMs: number): void {
    const { clock, queue, recorder, onDue } = this.options;
    queue.withdraw(job, "resting");
    // However short the rest, the next attempt starts only once the last one has been counted on the disk.
    const wake = () => {
      if (!this.#resting.delete(job)) return;
      queue.release(job);
      onDue();
    };
    this.#resting.set(job, {
      dueAt: clock.now() + delayMs,
      cancel: clock.after(delayMs, () => recorder.afterCommit({ onDone: wake })),
    });
  }
}
