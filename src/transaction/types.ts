export type Variables = Readonly<Record<string, string>>;

export interface Transaction {
  readonly transactionId: string;
  readonly transactionJson: string;
  /** Consecutive transactions usually share one object here and in `secrets`, so work on them is cached by identity. */
  readonly envVars: Variables;
  readonly secrets: Variables;
}

/** What a contract gave, not yet masked or cut to size. A non-empty `error` means that it failed. */
export interface Outcome {
  /** Valid JSON, or "" for no data. */
  readonly resultJson: string;
  readonly outputToChain: boolean;
  readonly logs: string;
  readonly error: string;
}

/** What Prime is sent. */
export interface Answer extends Outcome {
  readonly transactionId: string;
}

export interface Job {
  readonly transaction: Transaction;
  /** How often it was already started elsewhere. */
  readonly earlierAttempts?: number;
  /** Called when the contract begins on it, which may be more than once. */
  onStart(): void;
}

/** Runs jobs in the order given, and holds the limit on how many run at once. */
export interface Runner {
  /** Never rejects. Resolves to undefined if the job is handed back by `recall` or `close`. */
  run(job: Job): Promise<Outcome | undefined>;
  /** Hands back every job that has not started. */
  recall(): Promise<void>;
  /** Ends whatever still runs. */
  close(): Promise<void>;
}

/** One run of the contract, with every secret taken out. */
export interface Run {
  readonly transactionJson: string;
  readonly envVarsJson: string;
  readonly answer: Answer;
  /** Milliseconds since 1970. */
  readonly finishedAt: number;
  readonly durationMs: number;
}

export interface Journal {
  /** The successful runs of that id. */
  successes(transactionId: string): readonly Pick<Run, "transactionJson" | "answer">[];
  /** Stores all of them durably, or throws and stores none. An error whose `transient` is true is worth a retry. */
  append(runs: readonly Run[]): void;
}

/** The engine's side of one stream. */
export interface Intake {
  accept(transaction: Transaction): void;
  /** Undefined while another transaction may be read; else a promise to wait for first. */
  whenRoom(): Promise<void> | undefined;
  /** One answer for each accepted transaction. Ends after `finish` or `abandon`. */
  readonly answers: AsyncIterable<Answer>;
  /** Whether any accepted transaction is unanswered. */
  readonly busy: boolean;
  /** Leaves what has not started to Prime's re-delivery, and ends `answers` once the rest is answered. */
  finish(): void;
  /** The stream is gone. Running work goes on, for a later stream to claim. */
  abandon(): void;
}
