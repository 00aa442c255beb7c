import type { RunnerLoad } from "./attempt.ts";
import type { Runner } from "./types.ts";

export interface RunnersOptions {
  onRoom(): void;
  onFatal(error: unknown): void;
}

/** The runner that gets new work, and those from before a reload that are still finishing theirs. */
export class Runners {
  current: RunnerLoad;
  readonly #old = new Set<RunnerLoad>();
  readonly #closing = new Set<Promise<void>>();

  constructor(
    runner: Runner,
    private readonly options: RunnersOptions,
  ) {
    this.current = this.#adopt(runner);
  }

  get oldCount(): number {
    return this.#old.size;
  }

  /** A runner keeps to num_workers only by its own count, which would miss what runs on the old ones. */
  get takeWorkAhead(): boolean {
    return this.#old.size === 0 && this.current.runner.takesWorkAhead;
  }

  /** Whether an old runner has yet to hand back attempts, which later ones must not overtake. */
  get areHandingBack(): boolean {
    for (const { sent, running } of this.#old) if (sent > running) return true;
    return false;
  }

  replace(runner: Runner): void {
    const old = this.current;
    if (runner === old.runner) return;
    this.current = this.#adopt(runner);
    this.#old.add(old);
    if (old.sent === 0) this.#retire(old);
    else old.runner.recall();
  }

  /** One of that runner's attempts is over. */
  onEnd(holder: RunnerLoad): void {
    if (--holder.sent === 0 && holder !== this.current) this.#retire(holder);
  }

  flush(): void {
    this.current.runner.flush?.();
    for (const { runner } of this.#old) runner.flush?.();
  }

  async close(): Promise<void> {
    const open = [...this.#old, this.current];
    this.#old.clear();
    await Promise.all([...open.map(({ runner }) => runner.close()), ...this.#closing]);
  }

  #adopt(runner: Runner): RunnerLoad {
    runner.onRoom = this.options.onRoom;
    return { runner, sent: 0, running: 0 };
  }

  #retire(old: RunnerLoad): void {
    if (!this.#old.delete(old)) return;
    // It may be in the middle of a report just now.
    const closed = Promise.resolve()
      .then(() => old.runner.close())
      .catch(this.options.onFatal)
      .finally(() => this.#closing.delete(closed));
    this.#closing.add(closed);
  }
}
