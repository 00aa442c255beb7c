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
  /** Transactions that differ may share an id. */
  readonly #byId = new Map<string, { content: Content; answer: Answer; bytes: number }[]>();
  #bytes = 0;

  keep({ content, bytes: jobBytes }: Job, answer: Answer): void {
    const bytes = ENTRY_BYTES + jobBytes + sizeOf(answer);
    const sameId = this.#byId.get(answer.transactionId) ?? [];
    this.#byId.set(answer.transactionId, [...sameId, { content, answer, bytes }]);
    this.#bytes += bytes;
    for (const [id, oldest] of this.#byId) {
      if (this.#bytes <= MOST_BYTES) break;
      for (const kept of oldest) this.#bytes -= kept.bytes;
      this.#byId.delete(id);
    }
  }

  take(transactionId: string, content: Content): Answer | undefined {
    const sameId = this.#byId.get(transactionId);
    const kept = sameId?.find((one) => one.content.isSameAs(content));
    if (!sameId || !kept) return undefined;
    sameId.splice(sameId.indexOf(kept), 1);
    if (sameId.length === 0) this.#byId.delete(transactionId);
    this.#bytes -= kept.bytes;
    return kept.answer;
  }
}
