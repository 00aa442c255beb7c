import { Content } from "../transaction/identity.ts";
import type { FilteredEnvironment } from "../transaction/secret-filter.ts";
import type { Answer, Transaction } from "../transaction/types.ts";
import type { JobAttempt } from "./attempt.ts";

/**
 * - blocked: an earlier job with one of its order keys is not recorded yet.
 * - ready: it waits for a slot.
 * - sent: the runner has an attempt of it, started or not.
 * - recording: it has its answer, which is on its way to the journal.
 * - recorded: it was given up and recorded, and its answer waits for its code to stop.
 */
export type JobPhase = "blocked" | "ready" | "sent" | "recording" | "recorded";

/** A transaction that we have accepted, from its first delivery until its record is durable. It outlives streams. */
export class Job {
  readonly content: Content;
  phase: JobPhase = "blocked";
  /** Its order_by values. Jobs that share one run one at a time, and they bound the state that it may touch. */
  keys: readonly string[] = [];
  /** How often the current stream has delivered it, and so how many answers that stream is due. */
  deliveries = 1;
  /** The attempt that the runner has. */
  attempt: JobAttempt | undefined;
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
  /** Set in the phase "recorded", unless the record could not be stored. */
  answer: Answer | undefined;

  constructor(
    public transaction: Transaction,
    public environment: FilteredEnvironment,
    /** Its place in the order of arrival. */
    readonly arrival: number,
    /** Roughly the memory that it holds. */
    readonly bytes: number,
  ) {
    this.content = new Content(transaction.transactionJson);
  }
}
