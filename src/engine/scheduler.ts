import type { Clock } from "../runtime/clock.ts";
import type { Outcome } from "../transaction/types.ts";
import { assignBlame } from "./blame.ts";
import type { Job } from "./job.ts";
import { Lanes } from "./lanes.ts";
import type { Report, Runner } from "./types.ts";

export interface SchedulerOptions {
  readonly clock: Clock;
  /** The job is over. It keeps its place in the order until it is removed. */
  onOutcome(job: Job, outcome: Outcome, durationMs: number): void;
  /** The job came back without an outcome, and is ready again. The caller may remove it. */
  onReturn(job: Job): void;
  /** It is worth calling `dispatch` again. */
  onChange(): void;
}

/** Turns jobs into attempts: in order of arrival, one at a time for each key, and within num_workers. */
export class Scheduler {
  /** The attempts that the runner holds, and those of them that have started. */
  sent = 0;
  running = 0;
  #lanes = new Lanes<Job>();
  /** In order of arrival. */
  readonly #ready: Job[] = [];

  constructor(private readonly options: SchedulerOptions) {}

  get sizes() {
    return { sent: this.sent, running: this.running, ready: this.#ready.length, lanes: this.#lanes.size };
  }

  add(job: Job): void {
    job.phase = "blocked";
    if (job.key === undefined || this.#lanes.enter(job.key, job)) this.#makeReady(job);
  }

  /** Forgets a job that the runner does not hold, and lets the next one with its key run. */
  remove(job: Job): void {
    if (job.phase === "ready") this.#ready.splice(this.#placeOf(job), 1);
    const next = job.key === undefined ? undefined : this.#lanes.leave(job.key, job);
    if (next?.phase === "blocked") this.#makeReady(next);
  }

  /** Gives every job a new key. The runner must hold none of them. */
  reorder(jobs: readonly Job[], keyOf: (job: Job) => string | undefined): void {
    this.#lanes = new Lanes();
    this.#ready.length = 0;
    // A job that has started keeps its turn: it outlives a stream, and the earlier ones that have not started do not.
    const rank = ({ phase, attempts }: Job) => (phase === "recording" ? 0 : attempts > 0 ? 1 : 2);
    for (const job of jobs.toSorted((a, b) => rank(a) - rank(b))) {
      job.key = keyOf(job);
      if (job.phase !== "recording") this.add(job);
      else if (job.key !== undefined) this.#lanes.enter(job.key, job);
    }
  }

  /** Offers the ready jobs to the runner, until it refuses one or the limit is reached. */
  dispatch(runner: Runner, limit: number): void {
    let taken = 0;
    for (const job of this.#ready) {
      if ((this.sent >= limit && !runner.takesWorkAhead) || !this.#offer(runner, job)) break;
      job.phase = "sent";
      this.sent++;
      taken++;
    }
    if (taken === 0) return;
    this.#ready.splice(0, taken);
    runner.flush?.();
  }

  #offer(runner: Runner, job: Job): boolean {
    return runner.offer({
      transaction: job.transaction,
      number: job.attempts + 1,
      alone: job.suspect,
      onStart: () => this.#onStart(job),
      onEnd: (report) => this.#onEnd(job, report),
    });
  }

  #onStart(job: Job): void {
    if (job.startedAt === undefined) this.running++;
    job.startedAt = this.options.clock.now();
    this.options.onChange();
  }

  #onEnd(job: Job, report: Report): void {
    const { clock, onOutcome, onReturn, onChange } = this.options;
    const durationMs = job.startedAt === undefined ? 0 : clock.now() - job.startedAt;
    if (job.startedAt !== undefined) this.running--;
    job.startedAt = undefined;
    this.sent--;
    if (report.kind !== "unstarted") job.attempts++;

    const outcome = outcomeOf(job, report);
    if (outcome) {
      job.phase = "recording";
      onOutcome(job, outcome, durationMs);
    } else {
      this.#makeReady(job);
      onReturn(job);
    }
    onChange();
  }

  #makeReady(job: Job): void {
    job.phase = "ready";
    if ((this.#ready.at(-1)?.arrival ?? -1) < job.arrival) this.#ready.push(job);
    else this.#ready.splice(this.#placeOf(job), 0, job);
  }

  /** Where the job stands among the ready ones, or would stand. */
  #placeOf({ arrival }: Job): number {
    let [low, high] = [0, this.#ready.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.#ready[middle] as Job).arrival < arrival) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}

/** Undefined if the job is to run again. */
function outcomeOf(job: Job, report: Report): Outcome | undefined {
  if (report.kind === "lost") return assignBlame(job, report.loss);
  return report.kind === "outcome" ? report.outcome : undefined;
}
