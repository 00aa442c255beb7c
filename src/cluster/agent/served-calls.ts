import type { Attempt, Caller } from "../../engine/types.ts";
import type { StepReply } from "../../transaction/steps.ts";
import { decodeStateRequest, decodeStepRequest, type RemoteCall, type Response } from "../call-messages.ts";

/** `rest` is the part of the reply that the worker lacks. Gives whether all of that fitted in the message. */
export type Respond = (response: Response, rest?: Buffer) => boolean;

interface CallOptions {
  readonly number: number;
  make(request: Buffer, caller: Caller<StepReply>): void;
  /** The end of the reply has gone out. It may yet be lost. */
  onSent?(): void;
}

/** Gathers one call's request from its pieces, makes the call once, and hands out the reply. */
class Call {
  readonly number: number;
  /** Undefined once the call is made. */
  #pieces: Buffer[] | undefined = [];
  #received = 0;
  #reply: Buffer | undefined;
  /** For the message that is held until there is a reply. */
  #respondLater: Respond | undefined;

  constructor(private readonly options: CallOptions) {
    this.number = options.number;
  }

  onMessage({ isWaiting, requestBytes, requestAt, replyAt }: RemoteCall, piece: Buffer, respond: Respond): void {
    if (this.#pieces && requestAt === this.#received) {
      this.#pieces.push(piece);
      this.#received += piece.length;
    }
    if (this.#received < requestBytes) return void respond({ do: "send", requestAt: this.#received });
    if (this.#pieces) this.#make(Buffer.concat(this.#pieces));

    if (this.#reply) this.#send(respond, this.#reply, replyAt);
    else if (isWaiting) this.#respondLater = respond;
    else respond({ do: "wait" });
  }

  #make(request: Buffer): void {
    this.#pieces = undefined;
    const onReply = (reply: StepReply) => {
      this.#reply = Buffer.from(JSON.stringify(reply));
      if (this.#respondLater) this.#send(this.#respondLater, this.#reply, 0);
    };
    this.options.make(request, { onWait() {}, onReply });
  }

  #send(respond: Respond, reply: Buffer, at: number): void {
    if (respond({ do: "read", replyBytes: reply.length }, reply.subarray(at))) this.options.onSent?.();
  }
}

/** The agent's side of one remote attempt's calls. */
export class ServedCalls {
  /** The latest call for state. It is kept, so that each is served once, however often it is repeated. */
  #stateCall: Call | undefined;
  /** By number, the calls for steps whose replies have not gone out. */
  readonly #stepCalls = new Map<number, Call>();

  constructor(private readonly attempt: Attempt) {}

  get hasServedState(): boolean {
    return this.#stateCall !== undefined;
  }

  onMessage(head: RemoteCall, piece: Buffer, respond: Respond): void {
    const { of, number } = head;
    if (of === "step") return this.#stepCall(number).onMessage(head, piece, respond);
    // It has used state under another agent. What it has read and written is lost.
    if (!this.#stateCall && !suitsAnyAgent(head)) return void respond({ do: "abandon" });
    if (!this.#stateCall || number > this.#stateCall.number) {
      const make: CallOptions["make"] = (request, caller) => this.attempt.useState(decodeStateRequest(request), caller);
      this.#stateCall = new Call({ number, make });
    }
    if (number === this.#stateCall.number) this.#stateCall.onMessage(head, piece, respond);
  }

  #stepCall(number: number): Call {
    const call =
      this.#stepCalls.get(number) ??
      new Call({
        number,
        make: (request, caller) => this.attempt.useStep(decodeStepRequest(request), caller),
        onSent: () => this.#stepCalls.delete(number),
      });
    this.#stepCalls.set(number, call);
    return call;
  }
}

/** Whether another agent could serve the call. One for state must be the attempt's first, and have had nothing yet. */
export function suitsAnyAgent({ of, number, replyAt }: RemoteCall): boolean {
  return of === "step" || (number === 0 && replyAt === 0);
}
