import type { Clock } from "../runtime/clock.ts";
import { failure } from "../transaction/answer.ts";
import type { StateRequest, StateWrite } from "../transaction/state.ts";
import type { Outcome } from "../transaction/types.ts";
import { type AttemptListener, JobAttempt } from "./attempt.ts";
import { assignBlame } from "./blame.ts";
import type { Job } from "./job.ts";
import type { JobQueue } from "./job-queue.ts";
import type { StateKeeper } from "./state-keeper.ts";
import type { Report, Runner, StateCaller } from "./types.ts";

export interface SchedulerOptions {
  readonly queue: JobQueue;
  readonly state: StateKeeper;
  readonly clock: Clock;
  /** The job is over. It keeps its place in its lanes until it is removed. */
  onOutcome(job: Job, outcome: Outcome, durationMs: number, writes: readonly StateWrite[]): void;
  /** The code of a job that was given up, and has its outcome already, has stopped. */
  onStopped(job: Job): void;
  /** The job came back without an outcome, and is ready again. */
  onReturn(job: Job): void;
  /** It is worth calling `dispatch` again. */
  onChange(): void;
}

/** Turns ready jobs into attempts, in order of arrival and within num_workers, and acts on what becomes of them. */
export class Scheduler implements AttemptListener {
  /** The attempts that the runner holds, and those of them that have started. */
  sent = 0;
  running = 0;
  /** These have failed, and hold their slots until their code has stopped. */
  readonly #givenUp = new Set<JobAttempt>();

  constructor(private readonly options: SchedulerOptions) {}

  get sizes() {
    return { sent: this.sent, running: this.running, givenUp: this.#givenUp.size };
  }

  /** Offers the ready jobs that are wanted to the runner, until it refuses one or the limit is reached. */
  dispatch(runner: Runner, limit: number, isWanted: (job: Job) => boolean): void {
    const { queue, state } = this.options;
    const awaited = this.#awaitedJob();
    const passedOver: Job[] = [];
    let seen = 0;
    for (const job of queue.ready) {
      if (!isWanted(job)) passedOver.push(job);
      else {
        // If every slot is held by an attempt that cannot go on, the oldest job may run beyond the limit.
        const hasSlot = this.sent < limit || runner.takesWorkAhead || (job === awaited && this.sent === this.#stuck());
        const attempt = hasSlot && new JobAttempt(job, job === awaited, state.placeOf(job), this);
        if (!attempt || !this.#offer(runner, attempt)) break;
      }
      seen++;
    }
    if (seen > passedOver.length) queue.ready = passedOver.concat(queue.ready.slice(seen));

    if (awaited?.attempt && awaited.attempt.startedAt === undefined) runner.hurry?.(awaited.attempt);
    // The other slots are taken by later attempts that cannot start, as when the workers have fewer slots than we do.
    else if (awaited?.phase === "ready" && this.running === this.#stuck() && this.sent > this.running) runner.recall();
    runner.flush?.();
  }

  onStart(attempt: JobAttempt): void {
    if (attempt.startedAt === undefined) this.running++;
    attempt.startedAt = this.options.clock.now();
    this.options.onChange();
  }

  onRequest(attempt: JobAttempt, request: StateRequest, caller: StateCaller | undefined): void {
    this.options.state.request(attempt, request, caller);
  }

  onGiveUp(attempt: JobAttempt, outcome: Outcome): void {
    if (attempt.failure || attempt.abandoned || attempt.ended) return;
    attempt.failure = outcome;
    this.#givenUp.add(attempt);
    this.options.state.dismiss(attempt);
    this.options.onChange();
  }

  onEnd(attempt: JobAttempt, report: Report): void {
    const { queue, state, onStopped, onReturn, onChange } = this.options;
    const { job } = attempt;
    if (report.kind === "outcome" && !report.outcome.error && state.order.waiting.has(attempt)) {
      attempt.earlyReport = report;
      return;
    }
    attempt.ended = true;
    state.dismiss(attempt);
    job.attempt = undefined;
    if (attempt.failure) this.#givenUp.delete(attempt);
    if (attempt.startedAt !== undefined) this.running--;
    this.sent--;
    if (report.kind !== "unstarted") job.attempts++;
    onChange();

    if (job.phase !== "sent") return onStopped(job);
    const outcome = outcomeOf(attempt, report);
    if (outcome) return this.#conclude(attempt, outcome);
    queue.makeReady(job);
    onReturn(job);
  }

  /** The attempt's wait for state is over. If it has reported meanwhile, that counts now. */
  resume(attempt: JobAttempt): void {
    if (attempt.earlyReport) this.onEnd(attempt, attempt.earlyReport);
  }

  /**
   * While attempts wait for state, one that was given up must not hold them up, so it is recorded before its code has
   * stopped. Otherwise it is recorded afterwards, with all its logs.
   */
  releaseWaiters(): void {
    const { queue, state } = this.options;
    for (const attempt of this.#givenUp) {
      const { job } = attempt;
      if (state.order.waiting.size === 0) return;
      if (job.phase === "sent") this.#conclude(attempt, attempt.failure as Outcome);
    }
    const awaited = this.#awaitedJob();
    if (awaited?.phase !== "blocked") return;
    // Its host may be waiting to end until those very attempts have finished.
    for (const { job } of this.#givenUp) {
      if (job.phase === "recorded" && job.keys.some((key) => awaited.keys.includes(key))) queue.remove(job);
    }
  }

  /** The oldest job, if any attempt waits for state. It is the one job that is sure to get on once it runs. */
  #awaitedJob(): Job | undefined {
    const { order } = this.options.state;
    return order.waiting.size > 0 ? order.oldest : undefined;
  }

  #stuck(): number {
    return this.options.state.order.waiting.size + this.#givenUp.size;
  }

  #offer(runner: Runner, attempt: JobAttempt): boolean {
    if (!runner.offer(attempt)) return false;
    attempt.job.phase = "sent";
    attempt.job.attempt = attempt;
    this.sent++;
    return true;
  }

  #conclude({ job, startedAt, state }: JobAttempt, outcome: Outcome): void {
    const durationMs = startedAt === undefined ? 0 : this.options.clock.now() - startedAt;
    this.options.onOutcome(job, outcome, durationMs, state?.writes ?? []);
  }
}

/** Undefined if the job is to run again. */
function outcomeOf(attempt: JobAttempt, report: Report): Outcome | undefined {
  if (attempt.abandoned) return undefined;
  const outcome = report.kind === "outcome" ? report.outcome : undefined;
  if (outcome?.error) return outcome;
  if (attempt.failure) return attempt.failure;
  if (outcome && attempt.stateFault)
    return failure(`a write to state was refused: ${attempt.stateFault}`, outcome.logs);
  return report.kind === "lost" ? assignBlame(attempt.job, report.loss) : outcome;
}
