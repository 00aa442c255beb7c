import type { Job } from "./job.ts";
import { Lanes } from "./lanes.ts";

/** The jobs that wait to be run: blocked behind others with their order keys, or ready. */
export class JobQueue {
  /** In order of arrival. */
  ready: Job[] = [];
  #lanes = new Lanes();

  get sizes() {
    return { ready: this.ready.length, lanes: this.#lanes.size };
  }

  add(job: Job): void {
    this.#lanes.enter(job);
    if (job.phase !== "resting") this.release(job);
  }

  /** The job may run as soon as its lanes let it. */
  release(job: Job): void {
    job.phase = "blocked";
    if (this.#lanes.isAtHead(job)) this.#makeReady(job);
  }

  /** The job is not to be offered, but keeps its place in its lanes. */
  withdraw(job: Job, phase: "resting" | "recording"): void {
    if (job.phase === "ready") this.ready.splice(this.#placeOf(job), 1);
    job.phase = phase;
  }

  /** A job that this one stands behind in a lane. */
  blockerOf(job: Job): Job | undefined {
    return job.keys.map((key) => this.#lanes.headOf(key)).find((head) => head !== job);
  }

  /** Forgets the job, and lets the next ones with its keys run. */
  remove(job: Job): void {
    if (job.phase === "ready") this.ready.splice(this.#placeOf(job), 1);
    if (job.keys.length === 0) return;
    for (const next of this.#lanes.leave(job))
      if (next.phase === "blocked" && this.#lanes.isAtHead(next)) this.#makeReady(next);
  }

  /** Gives every job new keys. The runner must hold none of them. */
  reorder(jobs: readonly Job[], keysOf: (job: Job) => readonly string[]): void {
    this.#lanes = new Lanes();
    this.ready = [];
    for (const job of jobs) job.keys = keysOf(job);
    // One that has finished has had its turn, wherever it stands in the new order.
    for (const job of jobs) if (job.phase === "recording") this.#lanes.enter(job);
    for (const job of jobs) if (job.phase !== "recording") this.add(job);
  }

  #makeReady(job: Job): void {
    job.phase = "ready";
    if ((this.ready.at(-1)?.arrival ?? -1) < job.arrival) this.ready.push(job);
    else this.ready.splice(this.#placeOf(job), 0, job);
  }

  /** Where the job stands among the ready ones, or would stand. */
  #placeOf({ arrival }: Job): number {
    let [low, high] = [0, this.ready.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.ready[middle] as Job).arrival < arrival) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
