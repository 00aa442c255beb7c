// What the engine tells of each job's way, if traces are exported. None of it is the contract's data or an error's text.

export interface Tracer {
  /** The job is accepted, and waits for its first attempt. */
  begin(transactionId: string): JobTrace;
}

/** Why a transaction has no result. */
export type FailureKind = "failed" | "refused" | "cancelled";

export interface JobTrace {
  /** For an attempt that is being offered, and may never start. */
  attempt(number: number): AttemptTrace;
  /** It waits for another attempt. */
  onWait(reason: "retry" | "turn"): void;
  /** It has its outcome, which is on its way to the journal. */
  onOutcome(failure: FailureKind | undefined): void;
  onDurable(): void;
  /** It is answered, or is left to Prime. */
  end(): void;
}

export interface AttemptTrace {
  /** The W3C header that names the attempt's span. */
  readonly traceparent: string;
  onStart(): void;
  onStateWait(): void;
  onStateWaitOver(): void;
  onStepBegin(name: string): void;
  /** A step that ends as "stored" and has not begun got the value of an earlier attempt. */
  onStepEnd(name: string, how: "stored" | "failed"): void;
  end(how: "answer" | "failure" | "again", contractVersion: string | undefined): void;
}
