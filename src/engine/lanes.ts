import type { Job } from "./job.ts";

/** One first-in, first-out lane for each order key. A job may run when it is at the head of all its lanes. */
export class Lanes {
  readonly #lanes = new Map<string, Set<Job>>();

  get size(): number {
    return this.#lanes.size;
  }

  enter(job: Job): void {
    for (const key of job.keys) this.#lanes.set(key, (this.#lanes.get(key) ?? new Set()).add(job));
  }

  isAtHead(job: Job): boolean {
    return job.keys.every((key) => this.headOf(key) === job);
  }

  /** Gives the jobs that are at the head of its lanes afterwards. */
  leave(job: Job): Job[] {
    return job.keys.flatMap((key) => {
      const lane = this.#lanes.get(key);
      lane?.delete(job);
      if (lane?.size === 0) this.#lanes.delete(key);
      return this.headOf(key) ?? [];
    });
  }

  headOf(key: string): Job | undefined {
    return this.#lanes.get(key)?.values().next().value;
  }
}
