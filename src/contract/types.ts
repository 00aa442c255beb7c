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
   * Counts from 1, and rises when a host or a cluster worker died under an earlier run. It is 1 again after a restart of
   * the agent, and when a failed transaction is delivered again, so 1 does not prove that the transaction never ran.
   */
  readonly attempt: number;
  /** Aborts when transaction_timeout_seconds is over. */
  readonly signal: AbortSignal;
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
