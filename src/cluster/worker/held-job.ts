import type { Report } from "../../engine/types.ts";
import type { TraceIds } from "../../observe/trace-ids.ts";
import { reasonOf } from "../../runtime/errors.ts";
import type { Outcome } from "../../transaction/types.ts";
import {
  type Claim,
  type ClaimRequest,
  decodeJob,
  decodeVerdict,
  encodeReportWithin,
  type Grant,
  PROTOCOL,
} from "../messages.ts";
import type { Queue } from "../queue.ts";
import type { QueuedAttempt } from "./attempt-queue.ts";
import { askUntilAnswered, type Outbox } from "./outbox.ts";
import { RemoteCalls } from "./remote-calls.ts";
import { type RunOptions, runAttempt } from "./run-attempt.ts";

export interface HeldJobOptions extends Pick<RunOptions, "secrets" | "clock" | "emit"> {
  readonly queue: Queue;
  readonly traceIds: TraceIds;
  readonly outbox: Outbox;
  readonly claim: Claim;
  readonly fromStream: boolean;
  /** Aborts when the worker begins to stop. */
  readonly signal: AbortSignal;
  /** Asked when the attempt starts, since a reload replaces both. */
  current(): Pick<RunOptions, "contract" | "limits">;
  /** It has begun to wait for state, or has been given up. */
  onStuck(): void;
  /** `phase` has changed. */
  onPhase(): void;
}

/** A job on a worker, from its claim until the agent has the report. */
export class HeldJob {
  phase: "claiming" | "running" | "reporting" = "claiming";
  grant: Grant | undefined;
  /** Set while it runs. */
  calls: RemoteCalls | undefined;
  #queued: QueuedAttempt | undefined;
  #isGivenUp = false;
  readonly claim: Claim;
  readonly done: Promise<void>;

  constructor(private readonly options: HeldJobOptions) {
    this.claim = options.claim;
    // The agent hears no more of such an attempt, and takes it for lost.
    this.done = this.#handle().catch((error) => {
      const reason = error instanceof SyntaxError ? "a message from the agent is malformed" : reasonOf(error);
      options.emit({ type: "error", message: `a job was dropped: ${reason}` });
    });
  }

  /** Whether it holds its slot, and can do nothing with it until another job has run. */
  get isStuck(): boolean {
    // The code of an attempt that was given up may go on for as long as those that wait keep its host alive.
    return !!this.calls && (this.calls.waitsForState || this.#isGivenUp);
  }

  abort(cause: string): void {
    if (this.phase === "running") this.#queued?.abort(cause);
  }

  async #handle(): Promise<void> {
    const { queue, outbox, claim, fromStream, signal, clock, traceIds, current, onStuck, onPhase } = this.options;
    const request = JSON.stringify({ ...claim, protocol: PROTOCOL, fromStream } satisfies ClaimRequest);
    const reply = await askUntilAnswered(this.options, queue.names.claim, () => request);
    if (!reply) return;
    const [verdict, job] = decodeVerdict(reply.data);
    if (verdict.do === "drop") return;

    const grant = { agent: verdict.agent, number: verdict.earlierAttempts + 1 };
    const calls = new RemoteCalls({ queue, clock, claim, onWait: onStuck });
    let contractVersion: string | undefined;
    const reporter = () => ({ ...claim, grant, usedState: calls.usedState, contractVersion });
    const run: RunOptions = {
      ...this.options,
      ...current(),
      calls,
      onQueued: (queued) => {
        this.#queued = queued;
      },
      onStart: (version) => {
        contractVersion = version;
      },
      onGiveUp: (outcome: Outcome) => {
        // If this is lost, those who wait for the attempt are released by its report.
        queue.tell(queue.names.giveUp, encodeReportWithin(queue.maxPayload, reporter(), { kind: "outcome", outcome }));
        this.#isGivenUp = true;
        clock.nextTurn(onStuck);
      },
    };
    [this.phase, this.grant, this.calls] = ["running", grant, calls];
    onPhase();
    const transaction = decodeJob(job);
    const forgetTrace = traceIds.note(transaction.transactionId, verdict.traceparent);
    const report: Report = signal.aborted ? { kind: "unstarted" } : await runAttempt(transaction, verdict, run);
    forgetTrace();

    [this.phase, this.calls] = ["reporting", undefined];
    const delivered = outbox.deliver(reporter(), report);
    onPhase();
    await delivered;
  }
}
