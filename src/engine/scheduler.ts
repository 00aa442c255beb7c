import type { Clock } from "../runtime/clock.ts";
import { failure } from "../transaction/answer.ts";
import type { StateRequest } from "../transaction/state.ts";
import type { StepReply, StepRequest } from "../transaction/steps.ts";
import type { Outcome } from "../transaction/types.ts";
import { type AttemptListener, JobAttempt } from "./attempt.ts";
import type { Job } from "./job.ts";
import type { JobQueue } from "./job-queue.ts";
import type { Retries } from "./retries.ts";
import type { Runners } from "./runners.ts";
import type { StateKeeper } from "./state-keeper.ts";
import type { StepKeeper } from "./step-keeper.ts";
import type { Caller, Report } from "./types.ts";
import { type Verdict, verdictOf } from "./verdict.ts";

/** Completes "the contract …". */
const WAS_CANCELLED = "was cancelled";

export interface SchedulerOptions {
  readonly runners: Runners;
  readonly queue: JobQueue;
  readonly state: StateKeeper;
  readonly steps: StepKeeper;
  readonly retries: Retries;
  readonly clock: Clock;
  /** Called once for each attempt. Its job keeps its place in its lanes until it is removed. */
  onVerdict(attempt: JobAttempt, verdict: Verdict): void;
  /** The code of an attempt that had its verdict early has stopped. */
  onStopped(job: Job): void;
  /** It is worth calling `dispatch` again. */
  onChange(): void;
}

/** Turns ready jobs into attempts, in order of arrival and within num_workers, and hears what becomes of them. */
export class Scheduler implements AttemptListener {
  /** The attempts that the runners hold, and those of them that have started. */
  sent = 0;
  running = 0;
  /** These have failed, and hold their slots until their code has stopped. */
  readonly #givenUp = new Set<JobAttempt>();

  constructor(private readonly options: SchedulerOptions) {}

  get sizes() {
    return { sent: this.sent, running: this.running, givenUp: this.#givenUp.size };
  }

  /** Offers the ready jobs that are wanted to the runner, until it refuses one or the limit is reached. */
  dispatch(limit: number, isWanted: (job: Job) => boolean): void {
    const { queue, state, runners } = this.options;
    if (runners.areHandingBack) return;
    const { awaited } = state.order;
    const passedOver: Job[] = [];
    let seen = 0;
    for (const job of queue.ready) {
      if (!isWanted(job)) passedOver.push(job);
      else {
        // If every slot is held by an attempt that cannot go on, the job that they wait for may run beyond the limit.
        const hasSlot = this.sent < limit || runners.takeWorkAhead || (job === awaited && this.sent === this.#stuck());
        if (!hasSlot || !this.#offer(job, job === awaited)) break;
      }
      seen++;
    }
    if (seen > passedOver.length) queue.ready = passedOver.concat(queue.ready.slice(seen));

    const { runner } = runners.current;
    if (awaited?.attempt && awaited.attempt.startedAt === undefined) runner.hurry?.(awaited.attempt);
    // The other slots are taken by later attempts that cannot start, as when the workers have fewer slots than we do.
    else if (awaited?.phase === "ready" && this.running === this.#stuck() && this.sent > this.running) runner.recall();
  }

  /** Stops the attempt of a job that is cancelled, or has it handed back. */
  cancel(attempt: JobAttempt): void {
    const { runner } = attempt.holder;
    if (attempt.startedAt === undefined) return runner.recall();
    if (!attempt.earlyReport) runner.abort(attempt, WAS_CANCELLED);
    this.onGiveUp(attempt, failure(`the contract ${WAS_CANCELLED}`));
  }

  onStart(attempt: JobAttempt): void {
    if (attempt.startedAt === undefined) {
      this.running++;
      attempt.holder.running++;
      attempt.trace?.onStart();
    }
    attempt.startedAt = this.options.clock.now();
    if (attempt.job.cancelled) this.options.clock.nextTurn(() => attempt.ended || this.cancel(attempt));
    this.options.onChange();
  }

  onState(attempt: JobAttempt, request: StateRequest, caller: Caller | undefined): void {
    this.options.state.request(attempt, request, caller);
  }

  onStep(attempt: JobAttempt, request: StepRequest, caller: Caller<StepReply>): void {
    this.options.steps.request(attempt, request, caller);
  }

  waitsForIdleJob(attempt: JobAttempt): boolean {
    return this.options.state.order.waitsForIdleJob(attempt);
  }

  onGiveUp(attempt: JobAttempt, outcome: Outcome): void {
    if (attempt.failure || attempt.abandoned || attempt.ended) return;
    attempt.failure = outcome;
    this.#givenUp.add(attempt);
    this.options.state.dismiss(attempt);
    this.resume(attempt);
    this.options.onChange();
  }

  onEnd(attempt: JobAttempt, report: Report): void {
    const { state, runners, onStopped, onChange } = this.options;
    const { job, holder } = attempt;
    if (report.kind === "outcome" && !report.outcome.error && state.order.waiting.has(attempt)) {
      attempt.earlyReport = report;
      return;
    }
    attempt.ended = true;
    state.dismiss(attempt);
    if (attempt.failure) this.#givenUp.delete(attempt);
    if (attempt.startedAt !== undefined) {
      this.running--;
      holder.running--;
    }
    this.sent--;
    runners.onEnd(holder);
    onChange();

    if (job.attempt === attempt) return this.#judge(attempt, report);
    job.lingering--;
    onStopped(job);
  }

  /** The attempt's wait for state is over. If it has reported meanwhile, that counts now. */
  resume(attempt: JobAttempt): void {
    if (attempt.earlyReport) this.onEnd(attempt, attempt.earlyReport);
  }

  /**
   * While attempts wait for state, one that was given up must not hold them up, so it gets its verdict before its code has
   * stopped. So does one that is cancelled, for the operator waits. Any other gets it afterwards, with all its logs.
   */
  releaseWaiters(): void {
    const { queue, state } = this.options;
    for (const attempt of this.#givenUp) {
      if (attempt.job.attempt !== attempt || (state.order.waiting.size === 0 && !attempt.job.cancelled)) continue;
      attempt.job.lingering++;
      this.#judge(attempt, { kind: "outcome", outcome: attempt.failure as Outcome });
    }
    const awaited = this.#givenUp.size > 0 ? state.order.awaited : undefined;
    if (awaited?.phase !== "blocked") return;
    // Its host may be waiting to end until those very attempts have finished.
    for (const { job } of this.#givenUp) {
      if (job.phase === "recorded" && job.keys.some((key) => awaited.keys.includes(key))) queue.remove(job);
    }
  }

  #stuck(): number {
    return this.options.state.order.waiting.size + this.#givenUp.size;
  }

  #offer(job: Job, isUrgent: boolean): boolean {
    const { runners, state, retries } = this.options;
    const holder = runners.current;
    const attempt = new JobAttempt(job, holder, isUrgent, state.placeOf(job), retries.hasRetry(job), this);
    if (!holder.runner.offer(attempt)) return false;
    [job.phase, job.attempt] = ["sent", attempt];
    holder.sent++;
    this.sent++;
    return true;
  }

  #judge(attempt: JobAttempt, report: Report): void {
    attempt.job.attempt = undefined;
    if (report.kind !== "unstarted") attempt.job.attempts++;
    const verdict = verdictOf(attempt, report);
    attempt.trace?.end(attempt.failure ? "failure" : verdict.kind, attempt.contractVersion);
    this.options.onVerdict(attempt, verdict);
  }
}
