import { type Clock, every } from "../../runtime/clock.ts";
import type { Child } from "../process/children.ts";

/** Past this many runs with background processes, the oldest one's are killed. */
const MOST_RUNS = 256;
const CHECK_MS = 1000;

/** What scripts started in the background. It may go on until its transaction's time is over. */
export class BackgroundProcesses {
  readonly #dueAt = new Map<Child, number>();
  #cancelCheck: (() => void) | undefined;

  constructor(private readonly clock: Clock) {}

  watch(child: Child, dueAt: number): void {
    if (!child.lingers()) return child.kill("is over");
    this.#dueAt.set(child, dueAt);
    this.#cancelCheck ??= every(this.clock, CHECK_MS, () => this.#sweep());
    if (this.#dueAt.size > MOST_RUNS) this.#sweep();
  }

  async stop(): Promise<void> {
    await Promise.all([...this.#dueAt.keys()].map((child) => this.#end(child)));
  }

  #sweep(): void {
    for (const [child, dueAt] of this.#dueAt) {
      if (!child.lingers() || this.clock.now() >= dueAt || this.#dueAt.size > MOST_RUNS) this.#end(child);
    }
  }

  #end(child: Child): Promise<void> {
    this.#dueAt.delete(child);
    if (this.#dueAt.size === 0) {
      this.#cancelCheck?.();
      this.#cancelCheck = undefined;
    }
    return child.stop("is over");
  }
}
