/** What a module contract returns. */
export interface ProcessResult {
  /** Becomes the answer's `result_json`. A BigInt becomes a JSON number with all its digits. */
  data?: unknown;
  /** Whether Prime writes the result to the chain. The default is false. */
  outputToChain?: boolean;
  /** Any text here makes the transaction a failure. */
  error?: string | Error | null;
}

export interface ProcessContext {
  readonly transactionId: string;
  /**
   * Counts from 1, and rises with each retry and each run that was cut off. It is 1 again when a failed transaction is
   * delivered again, and a run that stored nothing before the agent was killed is not counted. So 1 does not prove that the
   * transaction never ran.
   */
  readonly attempt: number;
  /** This attempt's span, as a W3C `traceparent` header. Undefined unless the agent exports traces. */
  readonly traceparent?: string | undefined;
  /** Aborts when transaction_timeout_seconds is over, or the transaction is cancelled. */
  readonly signal: AbortSignal;
  readonly state: State;
  /**
   * Calls the action, stores its value durably, and then gives that value. A later attempt gets it without the call. An
   * action that throws stores nothing. The key is the same in every attempt: pass it to the service that the action calls.
   *
   * A name may be used once in an attempt. The value is as for state, or undefined. The action may use neither state nor
   * another step.
   */
  readonly step: <Value>(
    name: string,
    action: (idempotencyKey: string) => Value | PromiseLike<Value>,
  ) => Promise<Value>;
}

/**
 * The contract's keys and values. Transactions see them as if they ran one at a time, in order of arrival: the first call
 * waits for the earlier ones. Writes are committed with the answer, and only if the transaction succeeds.
 *
 * A value is JSON, in which a BigInt may stand for a number. Anything else throws at the call, and so does a key over
 * 1 KiB or a value over 1 MiB.
 */
export interface State {
  /** A copy of the value, or undefined if there is none. */
  get<Value = unknown>(key: string): Promise<Value | undefined>;
  /** It counts even if it is not awaited. If it is refused then, the transaction fails. */
  set(key: string, value: unknown): Promise<void>;
  delete(key: string): Promise<void>;
  /** In order of the keys' UTF-8 bytes, with the transaction's own writes. */
  list<Value = unknown>(options?: ListOptions): Promise<{ key: string; value: Value }[]>;
}

export interface ListOptions {
  /** Only keys that start with this. */
  prefix?: string | undefined;
  /** Only keys after this one. Give the last key of a page to get the next page. */
  after?: string | undefined;
  /** From 1 to 1,000. The default is 100. */
  limit?: number | undefined;
}

/** Export it as `processTransaction`, as `process` or as the default. Console output becomes the answer's logs. */
export type ProcessTransaction = (
  txJson: string,
  envVars: Record<string, string>,
  secrets: Record<string, string>,
  context: ProcessContext,
) => ProcessResult | Promise<ProcessResult>;

/** What `txJson` usually holds. Prime may add keys. */
export interface ChainTransaction<Payload = unknown> {
  version: string;
  header: {
    tag?: string;
    dc_id: string;
    txn_id: string;
    block_id?: string | null;
    txn_type: string;
    timestamp: string | number;
    invoker?: string;
  };
  payload: Payload;
}
