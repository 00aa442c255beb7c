import { type Clock, every } from "../../runtime/clock.ts";
import type { Child } from "../process/children.ts";

/** Past this many runs with background processes, the oldest one's are killed. */
const MOST_RUNS = 256;
const CHECK_MS = 1000;

/** What scripts started in the background. It may go on until its transaction's time is over. */
export class BackgroundProcesses {
  readonly stop: () => void;
  readonly #dueAt = new Map<Child, number>();

  constructor(private readonly clock: Clock) {
    this.stop = every(clock, CHECK_MS, () => this.#sweep());
  }

  watch(child: Child, dueAt: number): void {
    if (!child.lingers()) return child.kill("is over");
    this.#dueAt.set(child, dueAt);
    if (this.#dueAt.size > MOST_RUNS) this.#sweep();
  }

  #sweep(): void {
    for (const [child, dueAt] of this.#dueAt) {
      if (child.lingers() && this.clock.now() < dueAt && this.#dueAt.size <= MOST_RUNS) continue;
      child.kill("is over");
      this.#dueAt.delete(child);
    }
  }
}
