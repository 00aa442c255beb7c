import { Content } from "../transaction/identity.ts";
import type { FilteredEnvironment } from "../transaction/secret-filter.ts";
import type { History } from "../transaction/steps.ts";
import type { Answer, Transaction } from "../transaction/types.ts";
import type { JobAttempt } from "./attempt.ts";
import type { Progress } from "./progress.ts";
import type { Place } from "./state-order.ts";
import type { JobTrace } from "./tracer.ts";

/**
 * - blocked: an earlier job with one of its order keys is not recorded yet.
 * - ready: it waits for a slot.
 * - sent: the runner has an attempt of it, started or not.
 * - resting: an attempt has failed, and the next is not due yet.
 * - recording: it has its answer, which is on its way to the journal.
 * - recorded: it was given up and recorded, and its answer waits for its code to stop.
 */
export type JobPhase = "blocked" | "ready" | "sent" | "resting" | "recording" | "recorded";

/** A transaction that we have accepted, from its first delivery until its record is durable. It outlives streams. */
export class Job {
  readonly content: Content;
  phase: JobPhase = "blocked";
  /** Its order_by values. Jobs that share one run one at a time, and they bound the state that it may touch. */
  keys: readonly string[] = [];
  /** How often the current stream has delivered it, and so how many answers that stream is due. */
  deliveries = 0;
  /** Its entry in the `StateOrder`, which alone uses this. */
  inOrder: Place | undefined;
  /** The attempt that the runner has. */
  attempt: JobAttempt | undefined;
  /** Its attempts that were given up, and whose code has not stopped though the job has gone on. */
  lingering = 0;
  /** Made when it first has a step, or an attempt that did not answer it. */
  progress: Progress | undefined;
  /** Why it fails for good, whatever its attempt does: it was cancelled, or a step's value could not be stored. */
  finalError: string | undefined;
  cancelled = false;
  /** The attempts that started and are over. */
  attempts = 0;
  /** A host died under it, and nothing shows whose fault that was. */
  suspect = false;
  workersLost = 0;
  /** Whether any of its attempts has used state. */
  touchedState = false;
  /** Its host has once assumed a wrong value for it. */
  misled = false;
  /** A stream that had delivered it was ended on purpose. */
  outlivesRenewal = false;
  trace: JobTrace | undefined;
  /** Set in the phase "recorded", unless the record could not be stored. */
  answer: Answer | undefined;

  constructor(
    public transaction: Transaction,
    public environment: FilteredEnvironment,
    /** Its place in the order of arrival. */
    readonly arrival: number,
    /** Roughly the memory that it holds. */
    public bytes: number,
    /** By the engine's clock. */
    readonly acceptedAt: number,
  ) {
    this.content = new Content(transaction.transactionJson);
  }

  /** For its record. */
  history(): History | undefined {
    if (!this.progress && !this.cancelled) return undefined;
    const { attempts = [], steps } = this.progress ?? {};
    return {
      attempt: this.attempts,
      attempts,
      steps: [...(steps?.values() ?? [])],
      cancelled: this.cancelled || undefined,
    };
  }

  get waitsToRun(): boolean {
    return this.phase === "blocked" || this.phase === "ready" || this.phase === "resting";
  }
}
