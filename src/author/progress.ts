import type { Clock } from "../runtime/clock.ts";
import { writeAll } from "../runtime/output.ts";
import { isTerminal } from "../runtime/terminal.ts";

const WIDTH = 30;

/** A bar on standard error: redrawn in place on a terminal, and a line every few seconds elsewhere. */
export class ProgressBar {
  readonly #isTerminal = isTerminal(2);
  #drawnAt: number;

  constructor(
    private readonly total: number,
    private readonly clock: Clock,
  ) {
    this.#drawnAt = clock.now();
  }

  update(done: number): void {
    if (done < this.total && this.clock.now() - this.#drawnAt < (this.#isTerminal ? 100 : 5000)) return;
    this.#drawnAt = this.clock.now();
    const bar = `[${"#".repeat(Math.floor((WIDTH * done) / this.total)).padEnd(WIDTH, "-")}] ${done}/${this.total}`;
    writeAll(2, this.#isTerminal ? `\r${bar}` : `${bar}\n`);
  }

  /** Makes way for other output. */
  clear(): void {
    if (this.#isTerminal) writeAll(2, "\r\x1b[K");
  }
}
