import type { ServerResponse } from "node:http";
import { resultOf } from "../author/transaction.ts";
import type { Secrets } from "../transaction/secrets.ts";
import type { LinkState } from "./prime.ts";
import type { Entry } from "./queue.ts";

export const MOST_ROWS = 200;
const MOST_NOTES = 50;
const MOST_VIEWERS = 16;
const LONGEST_TEXT = 32 * 1024;
/** A viewer that falls this far behind is dropped. Its browser connects again, and gets the present state. */
const MAX_UNSENT_BYTES = 32 * 1024 * 1024;

export interface RowUpdate {
  readonly kind: "row";
  readonly number: number;
  readonly id: string;
  readonly submittedAt: number;
  readonly status: "queued" | "delivered" | "succeeded" | "failed";
  readonly deliveries: number;
  /** From submission to answer. */
  readonly elapsedMs: number | undefined;
  readonly onChain: boolean;
  readonly payload: string;
  /** False if `payload` was cut or masked, and so cannot be sent again. */
  readonly whole: boolean;
  readonly result: string;
  readonly writes: string;
  readonly history: string;
  readonly logs: string;
  readonly error: string;
}

export type Update =
  | RowUpdate
  | { readonly kind: "hello"; readonly title: string; readonly sample: string; readonly mostRows: number }
  | { readonly kind: "state"; readonly entries: readonly { key: string; value: string }[]; readonly count: number }
  | { readonly kind: "link"; readonly state: LinkState }
  | { readonly kind: "contract"; readonly fault: string }
  | { readonly kind: "note"; readonly at: number; readonly text: string };

/** What the page shows, as server-sent events: the present state first, and then each change. */
export class Feed {
  readonly #viewers = new Set<ServerResponse>();
  readonly #latest = new Map<string, Update>();
  readonly #rows = new Map<number, RowUpdate>();
  /** By transaction id, from a transaction's outcome until its answer reaches the local Prime. */
  readonly #details = new Map<string, Partial<Pick<RowUpdate, "writes" | "history">>>();
  #notes: Update[] = [];
  #newest = 0;

  constructor(private readonly secrets: () => Secrets) {}

  /** False if there are too many. */
  addViewer(response: ServerResponse): boolean {
    if (this.#viewers.size >= MOST_VIEWERS) return false;
    this.#viewers.add(response);
    response.on("close", () => this.#viewers.delete(response));
    response
      .writeHead(200, { "content-type": "text/event-stream", "cache-control": "no-store" })
      .write("retry: 1000\n\n");
    for (const update of [...this.#latest.values(), ...this.#notes, ...this.#rows.values()])
      this.#write(response, update);
    return true;
  }

  publish(update: Update): void {
    if (update.kind === "note") this.#notes = [...this.#notes, update].slice(-MOST_NOTES);
    else if (update.kind === "row") this.#rows.set(update.number, update);
    else this.#latest.set(update.kind, update);
    for (const viewer of this.#viewers) this.#write(viewer, update);
  }

  note(text: string): void {
    this.publish({ kind: "note", at: Date.now(), text: text.slice(0, LONGEST_TEXT) });
  }

  noteDetail(transactionId: string, part: "writes" | "history", text: string): void {
    this.#details.set(transactionId, { ...this.#details.get(transactionId), [part]: text.slice(0, LONGEST_TEXT) });
  }

  showEntry({ number, transaction, submittedAt, deliveries, answer }: Entry): void {
    const details = answer && this.#details.get(answer.transactionId);
    if (answer) this.#details.delete(answer.transactionId);
    this.#newest = Math.max(this.#newest, number);
    this.#rows.delete(this.#newest - MOST_ROWS);
    if (number <= this.#newest - MOST_ROWS) return;
    const shown = (text = "") => {
      const masked = this.secrets().mask(text);
      return masked.length > LONGEST_TEXT ? `${masked.slice(0, LONGEST_TEXT)}…` : masked;
    };
    const describe = () => {
      const payload = JSON.stringify(Object(resultOf(transaction.transactionJson)).payload ?? null, null, 2);
      return { payload: shown(payload), whole: shown(payload) === payload };
    };
    const { payload, whole } = this.#rows.get(number) ?? describe();
    this.publish({
      kind: "row",
      number,
      id: transaction.transactionId.slice(0, 200),
      submittedAt,
      status: answer ? (answer.error ? "failed" : "succeeded") : deliveries > 0 ? "delivered" : "queued",
      deliveries,
      elapsedMs: answer && Date.now() - submittedAt,
      onChain: answer?.outputToChain ?? false,
      payload,
      whole,
      result: shown(answer?.resultJson && JSON.stringify(resultOf(answer.resultJson), null, 2)),
      writes: details?.writes ?? "",
      history: details?.history ?? "",
      logs: shown(answer?.logs),
      error: shown(answer?.error),
    });
  }

  #write(viewer: ServerResponse, update: Update): void {
    if (viewer.writableLength > MAX_UNSENT_BYTES) viewer.destroy();
    else viewer.write(`data: ${JSON.stringify(update)}\n\n`);
  }
}
