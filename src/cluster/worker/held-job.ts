import type { Report } from "../../engine/types.ts";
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
import { RemoteState } from "../remote-state.ts";
import { type RunOptions, runAttempt } from "../run-attempt.ts";
import { askUntilAnswered, type Outbox } from "./outbox.ts";

export interface HeldJobOptions extends Pick<RunOptions, "secrets" | "clock" | "emit"> {
  readonly queue: Queue;
  readonly outbox: Outbox;
  readonly claim: Claim;
  readonly fromStream: boolean;
  /** Aborts when the worker begins to stop. */
  readonly signal: AbortSignal;
  /** Asked when the attempt starts, since a reload replaces both. */
  current(): Pick<RunOptions, "contract" | "limits">;
  /** It has begun to wait for state. */
  onWait(): void;
  /** `phase` has changed. */
  onPhase(): void;
}

/** A job on a worker, from its claim until the agent has the report. */
export class HeldJob {
  phase: "claiming" | "running" | "reporting" = "claiming";
  grant: Grant | undefined;
  /** Set while it runs. */
  state: RemoteState | undefined;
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

  async #handle(): Promise<void> {
    const { queue, outbox, claim, fromStream, signal, clock, current, onWait, onPhase } = this.options;
    const request = JSON.stringify({ ...claim, protocol: PROTOCOL, fromStream } satisfies ClaimRequest);
    const reply = await askUntilAnswered(this.options, queue.names.claim, () => request);
    if (!reply) return;
    const [verdict, job] = decodeVerdict(reply.data);
    if (verdict.do === "drop") return;

    const grant = { agent: verdict.agent, number: verdict.earlierAttempts + 1 };
    const state = new RemoteState({ queue, clock, claim, onWait });
    const reporter = () => ({ ...claim, grant, usedState: state.isUsed });
    // If this is lost, those who wait for the attempt are released by its report.
    const onGiveUp = (outcome: Outcome) =>
      queue.tell(queue.names.giveUp, encodeReportWithin(queue.maxPayload, reporter(), { kind: "outcome", outcome }));
    [this.phase, this.grant, this.state] = ["running", grant, state];
    onPhase();
    const report: Report = signal.aborted
      ? { kind: "unstarted" }
      : await runAttempt(decodeJob(job), verdict, { ...this.options, ...current(), state, onGiveUp });

    [this.phase, this.state] = ["reporting", undefined];
    const delivered = outbox.deliver(reporter(), report);
    onPhase();
    await delivered;
  }
}
