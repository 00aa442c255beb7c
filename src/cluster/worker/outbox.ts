import type { Report } from "../../engine/types.ts";
import type { Emit } from "../../observe/events.ts";
import { type Clock, sleep } from "../../runtime/clock.ts";
import {
  type BeatReply,
  decodeReceipt,
  encodeReportWithin,
  type Held,
  type OutcomeReport,
  type Reporter,
} from "../messages.ts";
import { MOST_KEPT, sizeOf } from "../outcome-bounds.ts";
import { type Queue, REQUEST_TIMEOUT_MS } from "../queue.ts";

const RETRY_MS = 250;
const LONGEST_TIMEOUT_MS = 16_000;

export interface OutboxOptions {
  readonly queue: Queue;
  readonly clock: Clock;
  readonly emit: Emit;
  /** Aborts when the worker closes. */
  readonly signal: AbortSignal;
}

/** Brings a worker's reports to the agent, and keeps the outcomes that the agent cannot record yet. */
export class Outbox {
  /** By `run`, oldest first. */
  readonly #kept = new Map<
    string,
    { readonly reporter: Reporter; readonly report: OutcomeReport; isSending: boolean }
  >();
  #keptBytes = 0;

  constructor(private readonly options: OutboxOptions) {}

  get held(): Held[] {
    return [...this.#kept.values()].map(({ reporter: { job, run, grant } }) => ({ job, run, grant, isKept: true }));
  }

  /** Resolves once an agent has the report, or the worker closes. */
  async deliver(reporter: Reporter, report: Report): Promise<void> {
    const receipt = await askUntilAnswered(this.options, this.options.queue.names.report, (limit) =>
      encodeReportWithin(limit, reporter, report),
    );
    if (!receipt) return;
    this.#forget(reporter.run);
    if (decodeReceipt(receipt.string()).keep && report.kind === "outcome") this.#keep(reporter, report);
  }

  onBeatReply({ resend, forget }: BeatReply): void {
    for (const run of forget) this.#forget(run);
    for (const run of resend) {
      const kept = this.#kept.get(run);
      if (!kept || kept.isSending) continue;
      kept.isSending = true;
      this.deliver(kept.reporter, kept.report).catch(() => {
        kept.isSending = false;
      });
    }
  }

  #keep(reporter: Reporter, report: OutcomeReport): void {
    this.#kept.set(reporter.run, { reporter, report, isSending: false });
    this.#keptBytes += sizeOf(report.outcome);
    for (const oldest of this.#kept.keys()) {
      if (this.#kept.size <= MOST_KEPT.outcomes && this.#keptBytes <= MOST_KEPT.bytes) return;
      this.#forget(oldest);
      const message = "too many results wait for Prime to deliver their transactions again; the oldest is dropped";
      this.options.emit({ type: "warning", message });
    }
  }

  #forget(run: string): void {
    const kept = this.#kept.get(run);
    if (kept) this.#keptBytes -= sizeOf(kept.report.outcome);
    this.#kept.delete(run);
  }
}

/** Repeats a request until it has a reply, or the signal aborts. `encode` is given the largest size that gets through. */
export async function askUntilAnswered(
  { queue, clock, signal }: Pick<OutboxOptions, "queue" | "clock" | "signal">,
  subject: string,
  encode: (limit: number) => string | Buffer,
) {
  for (let timeoutMs = REQUEST_TIMEOUT_MS; ; ) {
    const sentAt = clock.now();
    const reply = await queue.ask(subject, encode(queue.maxPayload), timeoutMs);
    if (reply || signal.aborted) return reply;
    // On a slow link, a large message that is repeated too soon only stands in its own way.
    if (clock.now() - sentAt > timeoutMs / 2) timeoutMs = Math.min(2 * timeoutMs, LONGEST_TIMEOUT_MS);
    await sleep(clock, RETRY_MS, signal);
  }
}
