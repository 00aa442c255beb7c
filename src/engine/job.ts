import { Content } from "../transaction/identity.ts";
import type { FilteredEnvironment } from "../transaction/secret-filter.ts";
import type { Transaction } from "../transaction/types.ts";

/**
 * - blocked: an earlier job with its order key is not recorded yet.
 * - ready: it waits for a slot.
 * - sent: the runner has an attempt of it, started or not.
 * - recording: it has its answer, which is on its way to the journal.
 */
export type JobPhase = "blocked" | "ready" | "sent" | "recording";

/** A transaction that we have accepted, from its first delivery until its record is durable. It outlives streams. */
export class Job {
  phase: JobPhase = "blocked";
  /** Jobs with equal keys run one at a time. */
  key: string | undefined;
  /** How often the current stream has delivered it, and so how many answers that stream is due. */
  deliveries = 1;
  /** The attempts that started and are over. */
  attempts = 0;
  /** A host died under it, and nothing shows whose fault that was. */
  suspect = false;
  workersLost = 0;
  /** Set while an attempt is running. */
  startedAt: number | undefined;

  readonly content: Content;

  constructor(
    readonly transaction: Transaction,
    readonly environment: FilteredEnvironment,
    /** Its place in the order of arrival. */
    public arrival: number,
    /** Roughly the memory that it holds. */
    readonly bytes: number,
  ) {
    this.content = new Content(transaction.transactionJson);
  }
}
