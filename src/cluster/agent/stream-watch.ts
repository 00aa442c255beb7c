import type { Emit } from "../../observe/events.ts";
import type { Clock } from "../../runtime/clock.ts";
import type { Queue } from "../queue.ts";

/** A stream that answers, and yet has had to be bypassed for this long, is replaced. */
const STALLED_MS = 4000;
/** So is one that has been broken for this long, which is ample for an election. */
const BROKEN_MS = 15_000;
const REPLACE_AGAIN_MS = 15_000;

/** Decides when the stream is beyond help, and replaces it. */
export class StreamWatch {
  /** Set while jobs go round the stream and none comes through it. */
  #bypass: { since: number; lastAt: number } | undefined;
  #brokenSince: number | undefined;
  #replacedAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly options: { readonly queue: Queue; readonly clock: Clock; readonly emit: Emit }) {}

  /** The agent has named jobs to a worker directly. */
  onBypass(): void {
    const { clock, emit } = this.options;
    const message =
      "work waits beside an idle worker, and the NATS queue has not delivered it; handing it over directly";
    if (!this.#bypass) emit({ type: "warning", message });
    this.#bypass = { since: this.#bypass?.since ?? clock.now(), lastAt: clock.now() };
  }

  /** The stream has delivered a notice, or is a new one. */
  endBypass(): void {
    this.#bypass = undefined;
  }

  wasBypassedWithin(durationMs: number): boolean {
    return !!this.#bypass && this.options.clock.now() - this.#bypass.lastAt < durationMs;
  }

  /** Call it every second. */
  review(refusesNotices: boolean): void {
    const { queue, clock } = this.options;
    const now = clock.now();
    // While a known fault keeps notices out of the stream, it is no wonder that none comes through.
    if (this.#bypass && (queue.fault || refusesNotices)) this.#bypass.since = now;
    this.#brokenSince = queue.isStreamBroken ? (this.#brokenSince ?? now) : undefined;

    if (this.#bypass && this.#bypass.lastAt - this.#bypass.since >= STALLED_MS) this.#replace("delivers nothing");
    else if (now - (this.#brokenSince ?? now) >= BROKEN_MS) this.#replace("does not answer");
  }

  async #replace(why: string): Promise<void> {
    const { queue, clock, emit } = this.options;
    if (clock.now() - this.#replacedAt < REPLACE_AGAIN_MS) return;
    this.#replacedAt = clock.now();
    const failure = await queue.rebuild();
    const outcome = failure ? `and cannot be replaced: ${failure}` : "so it was replaced; no work is lost";
    emit({ type: "warning", message: `the NATS stream ${queue.names.stream} ${why}, ${outcome}` });
  }
}
