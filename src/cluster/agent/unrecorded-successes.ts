import type { Receipt } from "../messages.ts";

export type SendReceipt = (receipt: Receipt) => void;

/**
 * Successes that the engine has, and the journal has not yet. A worker gets its receipt only after the record, so if the
 * agent ends between the two, the worker reports to the next one. There is at most one for each of the engine's jobs.
 */
export class UnrecordedSuccesses {
  readonly #byJob = new Map<string, { readonly run: string; readonly send: SendReceipt | undefined }>();

  has(job: string, run: string): boolean {
    return this.#byJob.get(job)?.run === run;
  }

  /** A report that is repeated takes the place of the one before. */
  hold(job: string, run: string, send?: SendReceipt): void {
    this.#byJob.set(job, { run, send });
  }

  release(job: string): void {
    this.#byJob.get(job)?.send?.({ keep: false });
    this.#byJob.delete(job);
  }
}
