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
