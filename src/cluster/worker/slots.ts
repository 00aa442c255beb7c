import type { Clock } from "../../runtime/clock.ts";
import type { Held } from "../messages.ts";
import type { HeldJob } from "./held-job.ts";

/** The jobs that a worker holds, counted against its num_workers. */
export class Slots {
  readonly jobs = new Set<HeldJob>();
  #fullAt: number;
  #wasFull = false;

  constructor(
    private readonly clock: Clock,
    private readonly limit: () => number,
  ) {
    this.#fullAt = clock.now();
  }

  /** A job gives up its slot while it is reported; but if the agent is away, reports must not pile up. */
  get free(): number {
    return Math.max(0, this.limit() - this.jobs.size + Math.min(this.count("reporting"), this.limit()));
  }

  /** For how long there has been a free slot. */
  get idleMs(): number {
    return this.free === 0 ? 0 : this.clock.now() - this.#fullAt;
  }

  get waiters(): number {
    let count = 0;
    for (const { calls } of this.jobs) if (calls?.waitsForState) count++;
    return count;
  }

  /** Whether jobs that cannot go on hold every slot, and nothing runs beyond the limit yet. */
  get areAllStuck(): boolean {
    return (
      [...this.jobs].filter(({ isStuck }) => isStuck).length >=
      Math.max(this.limit(), this.jobs.size - this.count("reporting"))
    );
  }

  get held(): Held[] {
    return [...this.jobs].map(({ claim: { job, run }, grant, contractVersion }) => ({
      job,
      run,
      grant,
      contractVersion,
    }));
  }

  count(wanted: HeldJob["phase"]): number {
    let count = 0;
    for (const { phase } of this.jobs) if (phase === wanted) count++;
    return count;
  }

  /** Call it whenever the worker's room may have changed, for whatever reason. */
  noteRoom(room: number): void {
    if (room === 0 || this.#wasFull) this.#fullAt = this.clock.now();
    this.#wasFull = room === 0;
  }
}
