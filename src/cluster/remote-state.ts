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
import { type Claim, overMaxPayload } from "./messages.ts";
import { type Queue, REQUEST_TIMEOUT_MS } from "./queue.ts";
import { decodeResponse, type RemoteCall } from "./state-messages.ts";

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
  readonly #run = crypto.randomUUID();
  #sent = 0;
  #queuedBytes = 0;
  #last: Promise<void> = Promise.resolve();
  #phase: "running" | "succeeded" | "failed" = "running";

  constructor(private readonly options: RemoteStateOptions) {}

  /** What the attempt's report has to name. Undefined if it has not used state. */
  get run(): string | undefined {
    return this.#sent > 0 ? this.#run : undefined;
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
    const { queue, clock, claim, onWait } = this.options;
    const call: RemoteCall = { ...claim, run: this.#run, number: this.#sent, isWaiting: false, request };
    while (!this.isAbandoned) {
      if (this.#phase === "failed") return { error: TRANSACTION_OVER };
      const data = Buffer.from(JSON.stringify(call));
      const limit = queue.maxPayload;
      if (data.length > limit) return { error: overMaxPayload("call for state", data.length, limit) };
      this.#sent = call.number + 1;
      const sentAt = clock.now();
      const response = await queue.connection
        ?.request(queue.names.state, data, { timeout: REQUEST_TIMEOUT_MS })
        .catch(() => undefined);
      const reply = response && readReply(response.string());
      if (reply) return reply;
      if (!call.isWaiting) {
        call.isWaiting = this.isWaiting = true;
        caller?.onWait();
        onWait();
        if (response) continue;
      }
      // A request that the agent held until its time was over is renewed at once.
      await sleep(clock, Math.max(0, sentAt + RETRY_MS - clock.now()));
    }
    return { abandon: true };
  }
}

function readReply(text: string): StateReply | undefined {
  try {
    return decodeResponse(text);
  } catch {
    return { abandon: true };
  }
}
