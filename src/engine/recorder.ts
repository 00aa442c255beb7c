import type { Emit } from "../observe/events.ts";
import type { Clock } from "../runtime/clock.ts";
import { reasonOf } from "../runtime/errors.ts";
import { weightOf } from "../transaction/answer.ts";
import type { Journal, Run } from "../transaction/types.ts";

const RETRY_MS = 1000;

export interface RecorderOptions<Item> {
  readonly journal: Journal;
  readonly clock: Clock;
  readonly emit: Emit;
  onDurable(item: Item): void;
  /** It is time to call `commit` again. */
  onRetry(): void;
  onFatal(error: unknown): void;
}

/** Commits runs in groups: whatever finished while the last commit was on its way to the disk. */
export class Recorder<Item> {
  /** The journal cannot be written just now. The runs are kept, and tried again every second. */
  stalled = false;
  /** Roughly the bytes of answers that wait. */
  weight = 0;
  #runs: Run[] = [];
  #items: Item[] = [];
  #cancelRetry: (() => void) | undefined;

  constructor(private readonly options: RecorderOptions<Item>) {}

  add(run: Run, item: Item): void {
    this.#runs.push(run);
    this.#items.push(item);
    this.weight += weightOf(run.answer);
  }

  commit(): void {
    if (this.#runs.length === 0 || this.#cancelRetry) return;
    try {
      this.options.journal.append(this.#runs);
    } catch (error) {
      if ((error as { transient?: boolean }).transient) this.#stall(error);
      else this.options.onFatal(error);
      return;
    }
    if (this.stalled) this.options.emit({ type: "journal.recovered" });
    const items = this.#items;
    [this.stalled, this.weight, this.#runs, this.#items] = [false, 0, [], []];
    for (const item of items) this.options.onDurable(item);
  }

  stop(): void {
    this.#cancelRetry?.();
    this.#cancelRetry = () => {};
  }

  #stall(error: unknown): void {
    if (!this.stalled) this.options.emit({ type: "journal.stalled", message: reasonOf(error) });
    this.stalled = true;
    this.#cancelRetry = this.options.clock.after(RETRY_MS, () => {
      this.#cancelRetry = undefined;
      this.options.onRetry();
    });
  }
}
