import type { Report } from "../../engine/types.ts";
import type { Emit } from "../../observe/events.ts";
import {
  type BeatReply,
  type Claim,
  decodeReceipt,
  encodeReportWithin,
  type Held,
  type OutcomeReport,
  type PayloadLimit,
  type Reporter,
} from "../messages.ts";
import { MOST_KEPT, sizeOf } from "../outcome-bounds.ts";
import type { Queue } from "../queue.ts";
import type { AgentClient, AgentRequest } from "./agent-client.ts";

export interface OutboxOptions {
  readonly queue: Queue;
  readonly agent: AgentClient;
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
  /** As the agent has last told it. A worker takes no job before that. */
  #limit: PayloadLimit | undefined;

  constructor(private readonly options: OutboxOptions) {}

  get held(): Held[] {
    return [...this.#kept.values()].map(({ reporter: { job, run, grant } }) => ({ job, run, grant, isKept: true }));
  }

  /** Resolves once an agent has the report, or the worker closes. */
  async deliver(reporter: Reporter, report: Report): Promise<void> {
    const { queue, agent, signal } = this.options;
    // The end of the contract's process is our own doing by then, and no failure of the attempt.
    if (signal.aborted && (report.kind !== "outcome" || report.outcome.error)) return;
    const receipt = await agent.askUntilAnswered(this.#request(queue.names.report, reporter, report));
    if (!receipt) return;
    this.#forget(reporter.run);
    if (decodeReceipt(receipt.toString()).keep && report.kind === "outcome") this.#keep(reporter, report);
  }

  /** If this is lost, those who wait for the attempt are released by its report. */
  tellGiveUp(reporter: Reporter, report: OutcomeReport): void {
    const { queue, agent } = this.options;
    agent.ask(this.#request(queue.names.giveUp, reporter, report)).catch(() => {});
  }

  /** For a job whose verdict has not come. If the agent has granted it and this is lost, the worker counts as dead. */
  async giveBack(claim: Claim): Promise<void> {
    const { queue, agent } = this.options;
    await agent.ask(this.#request(queue.names.report, { ...claim, usedState: false }, { kind: "unstarted" }));
  }

  /** The worker is closing, and what it keeps goes with it. */
  warnOfKept(): void {
    const message = `${this.#kept.size} result(s) wait for Prime to deliver their transactions again, and this worker's copies go with it; unless the agent that has them runs until then, those transactions run again`;
    if (this.#kept.size > 0) this.options.emit({ type: "warning", message });
  }

  onBeatReply({ limit, resend, forget }: BeatReply): void {
    this.#limit = limit;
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

  #request(subject: string, reporter: Reporter, report: Report): AgentRequest {
    const { queue, signal } = this.options;
    const data = encodeReportWithin(this.#limit ?? queue.ownLimit, reporter, report);
    return { subject, run: reporter.run, data, isUnwanted: () => signal.aborted };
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
