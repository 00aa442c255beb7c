import type { StateCaller } from "../engine/types.ts";
import { type Clock, sleep } from "../runtime/clock.ts";
import {
  queuedSizeOf,
  STATE_LIMITS,
  type StateReply,
  type StateRequest,
  TOO_MANY_QUEUED,
  TRANSACTION_OVER,
} from "../transaction/state.ts";
import type { Claim } from "./messages.ts";
import { type Queue, REQUEST_TIMEOUT_MS } from "./queue.ts";
import { decodeReply, decodeResponse, type RemoteCall, withPiece } from "./state-messages.ts";

const RETRY_MS = 100;

export interface RemoteStateOptions {
  readonly queue: Queue;
  readonly clock: Clock;
  readonly claim: Claim;
  /** It has begun to wait, for its turn or for the agent. */
  onWait(): void;
}

/** A worker's side of one attempt's calls for state. It sends them in order, and repeats each until it has the reply. */
export class RemoteState {
  isWaiting = false;
  /** The agent has voided the attempt, or the worker has. */
  isAbandoned = false;
  /** Why a write was refused after the attempt had ended. */
  lateRefusal: string | undefined;
  #sent = 0;
  #queuedBytes = 0;
  #last: Promise<void> = Promise.resolve();
  #phase: "running" | "succeeded" | "failed" = "running";

  constructor(private readonly options: RemoteStateOptions) {}

  get isUsed(): boolean {
    return this.#sent > 0;
  }

  call(request: StateRequest, caller: StateCaller | undefined): void {
    const bytes = queuedSizeOf(request);
    if (this.#queuedBytes + bytes > STATE_LIMITS.queuedBytes) return caller?.onReply({ error: TOO_MANY_QUEUED });
    this.#queuedBytes += bytes;
    this.#last = this.#last.then(async () => {
      const reply = await this.#send(request, caller);
      this.#queuedBytes -= bytes;
      this.isWaiting = false;
      this.isAbandoned ||= reply.abandon === true;
      if (this.#phase === "succeeded" && request.op !== "list") this.lateRefusal ??= reply.error;
      caller?.onReply(reply);
    });
  }

  /** The contract's code has stopped. After a success, this resolves once the agent has all its writes. */
  async end(succeeded: boolean): Promise<void> {
    this.#phase = succeeded ? "succeeded" : "failed";
    await this.#last;
  }

  async #send(request: StateRequest, caller: StateCaller | undefined): Promise<StateReply> {
    const { clock, claim, onWait } = this.options;
    const body = Buffer.from(JSON.stringify(request));
    const place = { requestBytes: body.length, requestAt: 0, replyAt: 0 };
    const call: RemoteCall = { ...claim, number: this.#sent, isWaiting: false, ...place };
    const pieces: Buffer[] = [];
    while (!this.isAbandoned) {
      if (this.#phase === "failed") return { error: TRANSACTION_OVER };
      this.#sent = call.number + 1;
      const sentAt = clock.now();
      const [response, piece] = (await this.#ask(call, body)) ?? [];
      if (response?.do === "abandon") break;
      if (response?.do === "send") call.requestAt = response.requestAt;
      else if (response?.do === "read" && piece) {
        pieces.push(piece);
        call.replyAt += piece.length;
        call.requestAt = body.length;
        if (call.replyAt >= response.replyBytes) return readReply(Buffer.concat(pieces));
      } else {
        const wasWaiting = call.isWaiting;
        call.isWaiting = this.isWaiting = true;
        if (!wasWaiting) {
          caller?.onWait();
          onWait();
        }
        // A request that the agent held until its time was over is renewed at once.
        if (wasWaiting || !response) await sleep(clock, Math.max(0, sentAt + RETRY_MS - clock.now()));
      }
    }
    return { abandon: true };
  }

  /** Undefined if no agent answers. */
  async #ask(call: RemoteCall, body: Buffer) {
    const { connection, names, maxPayload } = this.options.queue;
    const data = withPiece(call, body.subarray(call.requestAt), maxPayload);
    return await connection
      ?.request(names.state, data, { timeout: REQUEST_TIMEOUT_MS })
      .then((message) => decodeResponse(message.data))
      .catch(() => undefined);
  }
}

function readReply(whole: Buffer): StateReply {
  try {
    return decodeReply(whole);
  } catch {
    return { abandon: true };
  }
}
