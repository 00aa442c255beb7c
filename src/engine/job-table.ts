import type { Content } from "../transaction/identity.ts";
import type { Job } from "./job.ts";

const NONE: readonly Job[] = [];

/** The jobs that are not over yet, by transaction id. Transactions that differ may share an id. */
export class JobTable {
  count = 0;
  bytes = 0;
  readonly #byId = new Map<string, Job[]>();

  get sizes() {
    return { jobs: this.count, jobBytes: this.bytes, ids: this.#byId.size };
  }

  has(job: Job): boolean {
    return this.#byId.get(job.transaction.transactionId)?.includes(job) ?? false;
  }

  withId(transactionId: string): readonly Job[] {
    return this.#byId.get(transactionId) ?? NONE;
  }

  /** The job of which this is another delivery. */
  find(transactionId: string, content: Content): Job | undefined {
    return this.#byId.get(transactionId)?.find((job) => job.content.isSameAs(content));
  }

  /** A copy, in order of arrival. */
  list(): Job[] {
    return [...this.#byId.values()].flat().sort((a, b) => a.arrival - b.arrival);
  }

  add(job: Job): void {
    const { transactionId } = job.transaction;
    const sameId = this.#byId.get(transactionId);
    if (sameId) sameId.push(job);
    else this.#byId.set(transactionId, [job]);
    this.count++;
    this.bytes += job.bytes;
  }

  /** The job holds that much more memory. */
  grow(job: Job, bytes: number): void {
    job.bytes += bytes;
    this.bytes += bytes;
  }

  remove(job: Job): void {
    const { transactionId } = job.transaction;
    const sameId = this.#byId.get(transactionId) ?? [];
    // Also if the list is then dropped: a Map's discarded tables hold their values until the next full collection.
    if (sameId.length === 1) sameId.pop();
    else sameId.splice(sameId.indexOf(job), 1);
    if (sameId.length === 0) this.#byId.delete(transactionId);
    this.count--;
    this.bytes -= job.bytes;
  }
}
