import type { Report } from "../../engine/types.ts";
import type { TraceIds } from "../../observe/trace-ids.ts";
import { reasonOf } from "../../runtime/errors.ts";
import type { Outcome } from "../../transaction/types.ts";
import { type Claim, type ClaimRequest, decodeJob, decodeVerdict, type Grant, PROTOCOL } from "../messages.ts";
import type { Queue } from "../queue.ts";
import type { AgentClient } from "./agent-client.ts";
import type { QueuedAttempt } from "./attempt-queue.ts";
import type { Outbox } from "./outbox.ts";
import { RemoteCalls } from "./remote-calls.ts";
import { type RunOptions, runAttempt } from "./run-attempt.ts";

export interface HeldJobOptions extends Pick<RunOptions, "secrets" | "clock" | "emit"> {
  readonly queue: Queue;
  readonly agent: AgentClient;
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
  /** Set once the contract has begun on it. */
  contractVersion: string | undefined;
  /** Set while it runs. */
  calls: RemoteCalls | undefined;
  #queued: QueuedAttempt | undefined;
  #isGivenUp = false;
  #isAborted = false;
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
    this.#isAborted = true;
    if (this.phase === "running") this.#queued?.abort(cause);
  }

  async #handle(): Promise<void> {
    const { queue, agent, outbox, claim, fromStream, signal, clock, traceIds, current, onStuck, onPhase } =
      this.options;
    const request = JSON.stringify({ ...claim, protocol: PROTOCOL, fromStream } satisfies ClaimRequest);
    const reply = await agent.askUntilAnswered({
      subject: queue.names.claim,
      run: claim.run,
      data: Buffer.from(request),
      isUnwanted: () => signal.aborted || this.#isAborted,
    });
    if (!reply) return await outbox.giveBack(claim);
    const [verdict, job] = decodeVerdict(reply);
    if (verdict.do === "drop") return;

    const grant = { agent: verdict.agent, number: verdict.earlierAttempts + 1 };
    const calls = new RemoteCalls({ agent, subject: queue.names.call, clock, claim, onWaitForState: onStuck });
    const reporter = () => ({ ...claim, grant, usedState: calls.usedState, contractVersion: this.contractVersion });
    const run: RunOptions = {
      ...this.options,
      ...current(),
      calls,
      onQueued: (queued) => {
        this.#queued = queued;
      },
      onStart: (version) => {
        this.contractVersion = version;
      },
      onGiveUp: (outcome: Outcome) => {
        outbox.tellGiveUp(reporter(), { kind: "outcome", outcome });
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
