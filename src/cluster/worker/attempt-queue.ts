import type { Attempt, Report, Runner } from "../../engine/types.ts";

export type GivenAttempt = Pick<
  Attempt,
  "transaction" | "number" | "alone" | "hasRetry" | "traceparent" | "useState" | "useStep" | "onStart" | "onGiveUp"
>;

export interface QueuedAttempt {
  readonly report: Promise<Report>;
  /** Stops it as `Runner.abort` does, or asks for it back if it has not started. It may be called again. */
  abort(cause: string): void;
}

/** A worker's contract, with the attempts that wait until it has a process for them. num_workers bounds those. */
export class AttemptQueue {
  #waiting: Attempt[] = [];
  readonly #unstarted = new Set<Attempt>();
  readonly #unreported = new Set<Promise<Report>>();

  /** `hasWaiters` tells whether any attempt on this worker waits for state. Any other may be the one that it waits for. */
  constructor(
    private readonly runner: Runner,
    private readonly hasWaiters: () => boolean,
  ) {
    runner.onRoom = () => this.offer();
  }

  run(given: GivenAttempt): QueuedAttempt {
    const { promise, resolve } = Promise.withResolvers<Report>();
    const { hasWaiters } = this;
    const attempt: Attempt = {
      ...given,
      place: undefined,
      lastEnded: given.number - 1,
      get urgent() {
        return hasWaiters();
      },
      onStart: (contractVersion) => {
        this.#unstarted.delete(attempt);
        given.onStart(contractVersion);
      },
      onEnd: (report) => {
        this.#unstarted.delete(attempt);
        this.#unreported.delete(promise);
        resolve(report);
      },
    };
    this.#unreported.add(promise);
    this.#unstarted.add(attempt);
    this.#waiting.push(attempt);
    this.offer();
    const abort = (cause: string) => (this.#unstarted.has(attempt) ? this.recall() : this.runner.abort(attempt, cause));
    return { report: promise, abort };
  }

  /** Call it also when an attempt has begun to wait. */
  offer(): void {
    while (this.#waiting[0] && this.runner.offer(this.#waiting[0])) this.#waiting.shift();
    const [next] = this.#unstarted;
    if (next?.urgent) this.runner.hurry?.(next);
  }

  /** Hands back what has not started. */
  recall(): void {
    for (const attempt of this.#waiting.splice(0)) attempt.onEnd({ kind: "unstarted" });
    this.runner.recall();
  }

  /** Closes the runner once what is running has ended. */
  async finish(): Promise<void> {
    this.recall();
    await Promise.all(this.#unreported);
    await this.close();
  }

  close(): Promise<void> {
    return this.runner.close();
  }
}
