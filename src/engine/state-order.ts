import { overlaps } from "../transaction/state-scope.ts";
import type { JobAttempt } from "./attempt.ts";
import type { Job } from "./job.ts";

export interface StateOrderOptions {
  /** No earlier job may touch its keys any more. */
  onTurn(attempt: JobAttempt): void;
  /** It waits for a job that will not run. */
  onHopeless(attempt: JobAttempt): void;
}

export interface Place {
  readonly job: Job;
  earlier: Place | undefined;
  later: Place | undefined;
  /** Each of these waits for this job, and looks again when it is over. */
  waiters: JobAttempt[] | undefined;
  willNotRun: boolean;
}

/**
 * The jobs that have no outcome yet, in order of arrival. It keeps the one rule of state: an attempt that touches it first
 * waits for the outcome of every earlier job that may touch the same keys. The oldest job therefore never waits.
 */
export class StateOrder {
  readonly waiting = new Set<JobAttempt>();
  size = 0;
  #oldest: Place | undefined;
  #newest: Place | undefined;
  /** Waking one attempt may end it and wake the next, so they are taken in a loop and not by recursion. */
  #toWake: JobAttempt[] | undefined;

  constructor(private readonly options: StateOrderOptions) {}

  /**
   * The job that has to run for the waiters to get on, and that is sure to get on itself once it runs. That is the oldest
   * one or, while older ones rest, the oldest that does not have to wait for them.
   */
  get awaited(): Job | undefined {
    if (this.waiting.size === 0) return undefined;
    if (this.#oldest?.job.phase !== "resting") return this.#oldest?.job;
    const heldUp: Job[] = [];
    const { newestWaiter } = this;
    for (let place: Place | undefined = this.#oldest; place && place.job.arrival < newestWaiter; place = place.later) {
      const { job } = place;
      if (job.phase !== "resting" && !heldUp.some(({ keys }) => overlaps(keys, job.keys))) return job;
      if (job.keys.length === 0) break;
      heldUp.push(job);
    }
    return undefined;
  }

  /** Its job's place in the order of arrival, or -1 if none waits. */
  get newestWaiter(): number {
    let newest = -1;
    for (const { job } of this.waiting) newest = Math.max(newest, job.arrival);
    return newest;
  }

  /** The job that this one would have to wait for next. */
  blockerOf(job: Job): Job | undefined {
    return this.#blockerOf(job)?.job;
  }

  /** Whether the attempt waits for a job that is not running, be it through other waiters. */
  waitsForIdleJob(attempt: JobAttempt): boolean {
    const waiters = this.waiting.has(attempt) ? [attempt.job] : [];
    for (let place = attempt.job.inOrder?.earlier; place; place = place.earlier) {
      const { job } = place;
      if (!waiters.some(({ keys }) => overlaps(keys, job.keys))) continue;
      if (job.attempt?.startedAt === undefined) return true;
      if (this.waiting.has(job.attempt)) waiters.push(job);
    }
    return false;
  }

  /** A copy. */
  newestFirst(): Job[] {
    const jobs: Job[] = [];
    for (let place = this.#newest; place; place = place.earlier) jobs.push(place.job);
    return jobs;
  }

  add(job: Job): void {
    const place: Place = { job, earlier: this.#newest, later: undefined, waiters: undefined, willNotRun: false };
    if (this.#newest) this.#newest.later = place;
    else this.#oldest = place;
    this.#newest = place;
    job.inOrder = place;
    this.size++;
  }

  /** The job has its outcome, or is dropped with no started job behind it. */
  remove(job: Job): void {
    const place = job.inOrder;
    if (!place) return;
    job.inOrder = undefined;
    this.size--;
    const { earlier, later } = place;
    if (earlier) earlier.later = later;
    else this.#oldest = later;
    if (later) later.earlier = earlier;
    else this.#newest = earlier;
    // A collector that takes an old place for alive would otherwise keep every later job with it.
    place.earlier = place.later = undefined;
    this.#wake(place);
  }

  /** The agent is stopping without this job. It keeps its place, so that no later job takes its turn. */
  leaveUnrun(job: Job): void {
    const place = job.inOrder;
    if (!place) return;
    place.willNotRun = true;
    this.#wake(place);
  }

  /** Calls `onTurn` or `onHopeless`, now or later. */
  awaitTurn(attempt: JobAttempt): void {
    const blocker = this.#blockerOf(attempt.job);
    if (blocker && !blocker.willNotRun) {
      this.waiting.add(attempt);
      blocker.waiters ??= [];
      blocker.waiters.push(attempt);
      return;
    }
    this.waiting.delete(attempt);
    if (blocker) this.options.onHopeless(attempt);
    else this.options.onTurn(attempt);
  }

  #blockerOf(job: Job): Place | undefined {
    let blocker = job.inOrder?.earlier;
    while (blocker && !overlaps(blocker.job.keys, job.keys)) blocker = blocker.earlier;
    return blocker;
  }

  #wake(place: Place): void {
    const { waiters } = place;
    place.waiters = undefined;
    if (!waiters) return;
    if (this.#toWake) {
      for (const waiter of waiters) this.#toWake.push(waiter);
      return;
    }
    this.#toWake = waiters;
    // The list grows while it is walked.
    for (const waiter of waiters) if (this.waiting.has(waiter)) this.awaitTurn(waiter);
    this.#toWake = undefined;
  }
}
