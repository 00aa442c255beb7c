import type { Answer, Transaction } from "../transaction/types.ts";

const MOST_PENDING = 4096;
const MOST_PENDING_BYTES = 128 * 1024 * 1024;

export interface Entry {
  /** Counts from 1. Unlike the id, it is never used twice. */
  readonly number: number;
  readonly transaction: Transaction;
  readonly submittedAt: number;
  deliveries: number;
  answer?: Answer;
}

interface Pending {
  readonly entry: Entry;
  resolve(answer: Answer): void;
}

/** What Prime holds: each transaction until it is answered, offered to every new stream, oldest first. */
export class PrimeQueue {
  readonly #pending = new Set<Pending>();
  /** Delivered on the live stream, by id. A second transaction with one id waits for the first one's answer. */
  readonly #delivered = new Map<string, Pending>();
  #bytes = 0;
  #count = 0;
  #wake = () => {};

  constructor(private readonly onChange: (entry: Entry) => void) {}

  /** Takes all of them or, past the bound, none. */
  submit(transactions: readonly Transaction[]): Promise<Answer>[] | undefined {
    const bytes = transactions.reduce((sum, { transactionJson }) => sum + transactionJson.length, 0);
    if (this.#pending.size + transactions.length > MOST_PENDING || this.#bytes + bytes > MOST_PENDING_BYTES)
      return undefined;
    this.#bytes += bytes;
    this.#wake();
    return transactions.map((transaction) => {
      const entry = { number: ++this.#count, transaction, submittedAt: Date.now(), deliveries: 0 };
      this.onChange(entry);
      return new Promise((resolve) => this.#pending.add({ entry, resolve }));
    });
  }

  /** One stream's transactions, until the signal aborts. The stream before it must have ended. */
  async *deliver(signal: AbortSignal): AsyncGenerator<Transaction> {
    this.#delivered.clear();
    let wake = () => {};
    signal.addEventListener("abort", () => wake());
    while (!signal.aborted) {
      const changed = new Promise<void>((resolve) => {
        this.#wake = wake = resolve;
      });
      for (const pending of this.#pending) {
        const { entry } = pending;
        if (signal.aborted) return;
        if (this.#delivered.has(entry.transaction.transactionId)) continue;
        this.#delivered.set(entry.transaction.transactionId, pending);
        entry.deliveries++;
        this.onChange(entry);
        yield entry.transaction;
      }
      await changed;
    }
  }

  answer(answer: Answer): void {
    const pending = this.#delivered.get(answer.transactionId);
    if (!pending) return;
    this.#delivered.delete(answer.transactionId);
    this.#pending.delete(pending);
    this.#bytes -= pending.entry.transaction.transactionJson.length;
    pending.entry.answer = answer;
    this.onChange(pending.entry);
    pending.resolve(answer);
    this.#wake();
  }
}
