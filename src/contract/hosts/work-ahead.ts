import type { Attempt } from "../../engine/types.ts";

/**
 * Unstarted attempts take the host's memory. A recall, which asks for them back, also has to travel behind them. This much
 * fits the channel's buffer, so the host reads a recall before it starts another. A larger attempt is sent only when no
 * other waits. Sizes are those of the texts, which is near enough to bytes.
 */
const MOST_BYTES = 128 * 1024;

/** The attempts that a host was sent and has not started, and the recalls that it has yet to answer. */
export class WorkAhead {
  /** In order of id. A host nearly always starts the first. */
  readonly #attempts: { id: number; attempt: Attempt; bytes: number }[] = [];
  /** For each recall, the id of the last attempt that was sent before it. */
  readonly #recalls: number[] = [];
  #bytes = 0;
  /**
   * Set when there is no room for another attempt as large as the last, and cleared when half of the room is free again.
   * Each write interrupts the host, and this way they are few and large.
   */
  #isFull = false;

  get size(): number {
    return this.#attempts.length;
  }

  get unansweredRecalls(): number {
    return this.#recalls.length;
  }

  idOf(attempt: Attempt): number | undefined {
    return this.#attempts.find((sent) => sent.attempt === attempt)?.id;
  }

  /** There is always room for an urgent attempt, since running ones wait for it. */
  hasRoomFor({ transaction, urgent }: Attempt): boolean {
    if (urgent || this.size === 0) return true;
    return !this.#isFull && this.#bytes + transaction.transactionJson.length <= MOST_BYTES;
  }

  add(id: number, attempt: Attempt, bytes: number): void {
    this.#attempts.push({ id, attempt, bytes });
    this.#bytes += bytes;
    this.#isFull = this.#bytes + bytes > MOST_BYTES;
  }

  take(id: number): Attempt | undefined {
    const at = this.#attempts.findIndex((sent) => sent.id >= id);
    if (this.#attempts[at]?.id !== id) return undefined;
    const found = at === 0 ? this.#attempts.shift() : this.#attempts.splice(at, 1)[0];
    this.#bytes -= found?.bytes ?? 0;
    if (this.#bytes <= MOST_BYTES / 2) this.#isFull = false;
    return found?.attempt;
  }

  onRecall(lastId: number): void {
    this.#recalls.push(lastId);
  }

  /** The host has answered the oldest recall. */
  onRecalled(): void {
    this.handBack(this.#recalls.shift() ?? 0);
  }

  handBack(throughId: number): void {
    for (const { id } of [...this.#attempts]) if (id <= throughId) this.take(id)?.onEnd({ kind: "unstarted" });
  }
}
