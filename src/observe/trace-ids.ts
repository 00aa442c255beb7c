/** The traces of the transactions that this process has in hand, so that each log line about one can name its trace. */
export class TraceIds {
  readonly #byTransaction = new Map<string, { readonly traceId: string | undefined }>();

  of(transactionId: string): string | undefined {
    return this.#byTransaction.get(transactionId)?.traceId;
  }

  /** Takes the id from a W3C header, and gives the way to forget it. */
  note(transactionId: string, traceparent: string | undefined): () => void {
    const entry = { traceId: traceparent?.split("-")[1] };
    this.#byTransaction.set(transactionId, entry);
    return () => {
      if (this.#byTransaction.get(transactionId) === entry) this.#byTransaction.delete(transactionId);
    };
  }
}
