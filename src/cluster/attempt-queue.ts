import type { Attempt, Report, Runner } from "../engine/types.ts";

/** A worker's contract, with the attempts that wait until it has a process for them. num_workers bounds those. */
export class AttemptQueue {
  #waiting: Attempt[] = [];
  readonly #unreported = new Set<Promise<Report>>();

  constructor(private readonly runner: Runner) {
    runner.onRoom = () => this.#offer();
  }

  run(given: Omit<Attempt, "onStart" | "onEnd">): Promise<Report> {
    const { promise, resolve } = Promise.withResolvers<Report>();
    this.#unreported.add(promise);
    promise.then(() => this.#unreported.delete(promise));
    this.#waiting.push({ ...given, onStart() {}, onEnd: resolve });
    this.#offer();
    return promise;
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

  #offer(): void {
    while (this.#waiting[0] && this.runner.offer(this.#waiting[0])) this.#waiting.shift();
  }
}
