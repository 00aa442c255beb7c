import { encodePiece, type WorkerPiece } from "../piece-messages.ts";

export const UNKNOWN_TRANSFER = encodePiece({ op: "unknown" });
const OK = encodePiece({ op: "ok" });

interface RunTransfers {
  heardAt: number;
  readonly requests: Map<string, { readonly pieces: Buffer[]; bytes: number }>;
  readonly replies: Map<string, Buffer>;
}

/** The large requests that workers are uploading, and the large replies that they have yet to fetch. */
export class Transfers {
  readonly #byRun = new Map<string, RunTransfers>();
  #replyCount = 0;

  /** `id` is this agent's name. */
  constructor(private readonly options: { readonly id: string; readonly clock: { now(): number } }) {}

  /** Gives the response. A piece that is repeated is taken once. */
  put({ run, id, at }: WorkerPiece & { op: "put" }, piece: Buffer): Buffer {
    const { requests } = this.#of(run);
    const request = requests.get(id) ?? { pieces: [], bytes: 0 };
    if (at > request.bytes) return UNKNOWN_TRANSFER;
    if (at + piece.length > request.bytes) {
      request.pieces.push(piece.subarray(request.bytes - at));
      request.bytes = at + piece.length;
    }
    requests.set(id, request);
    return OK;
  }

  takeRequest({ run, id }: WorkerPiece): Buffer | undefined {
    const { requests } = this.#of(run);
    const request = requests.get(id);
    requests.delete(id);
    return request && Buffer.concat(request.pieces);
  }

  /** Keeps a reply until its end is fetched. Gives the message that stands for it. */
  keepReply(run: string, reply: Buffer): Buffer {
    const id = `${this.options.id}.${++this.#replyCount}`;
    this.#of(run).replies.set(id, reply);
    return encodePiece({ op: "fetch", id, bytes: reply.length });
  }

  /** Gives the response. */
  get({ run, id, at, bytes }: WorkerPiece & { op: "get" }): Buffer {
    const { replies } = this.#of(run);
    const reply = replies.get(id);
    if (!reply) return UNKNOWN_TRANSFER;
    if (at + bytes >= reply.length) replies.delete(id);
    return encodePiece({ op: "ok" }, reply.subarray(at, at + bytes));
  }

  /** A worker still holds the attempt, whose transfers may be waiting behind others. */
  onHeld(run: string): void {
    if (this.#byRun.has(run)) this.#of(run);
  }

  forget(run: string): void {
    this.#byRun.delete(run);
  }

  forgetSilent(isSilentSince: (heardAt: number) => boolean): void {
    for (const [run, { heardAt }] of this.#byRun) if (isSilentSince(heardAt)) this.forget(run);
  }

  #of(run: string): RunTransfers {
    const transfers = this.#byRun.get(run) ?? { heardAt: 0, requests: new Map(), replies: new Map() };
    transfers.heardAt = this.options.clock.now();
    this.#byRun.set(run, transfers);
    return transfers;
  }
}
