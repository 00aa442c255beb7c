import { sizeOf } from "../transaction/answer.ts";
import type { Content } from "../transaction/identity.ts";
import type { Answer } from "../transaction/types.ts";
import type { Job } from "./job.ts";

/** Past this, counting their transactions, the oldest are forgotten, and so run again. */
const MOST_BYTES = 32 * 1024 * 1024;
/** What an entry is taken to cost beyond its texts. */
const ENTRY_BYTES = 1024;

/** Failures that fell between a renewed stream and their re-delivery. Each answers that one delivery, in place of a run. */
export class UnsentFailures {
  readonly #byId = new Map<string, { content: Content; answer: Answer; bytes: number }>();
  #bytes = 0;

  keep({ content, bytes: jobBytes }: Job, answer: Answer): void {
    const bytes = ENTRY_BYTES + jobBytes + sizeOf(answer);
    this.#forget(answer.transactionId);
    this.#byId.set(answer.transactionId, { content, answer, bytes });
    this.#bytes += bytes;
    for (const oldest of this.#byId.keys()) {
      if (this.#bytes <= MOST_BYTES) break;
      this.#forget(oldest);
    }
  }

  take(transactionId: string, content: Content): Answer | undefined {
    const kept = this.#byId.get(transactionId);
    if (!kept?.content.isSameAs(content)) return undefined;
    this.#forget(transactionId);
    return kept.answer;
  }

  #forget(transactionId: string): void {
    this.#bytes -= this.#byId.get(transactionId)?.bytes ?? 0;
    this.#byId.delete(transactionId);
  }
}
