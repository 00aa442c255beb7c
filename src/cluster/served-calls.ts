import type { Attempt } from "../engine/types.ts";
import type { StateReply } from "../transaction/state.ts";
import { decodeRequest, type RemoteCall, type Response } from "./state-messages.ts";

/** `rest` is the part of the reply that the worker lacks. */
export type Respond = (response: Response, rest?: Buffer) => void;

interface Call {
  readonly number: number;
  readonly pieces: Buffer[];
  received: number;
  isMade: boolean;
  reply?: Buffer;
  /** For the message that is held until there is a reply. */
  respondLater?: Respond;
}

/** The agent's side of one remote attempt's calls for state. Each is served once, however often it is repeated. */
export class ServedCalls {
  /** The attempt on a worker whose calls these are, once it has made one. */
  run: string | undefined;
  #call: Call | undefined;

  constructor(private readonly attempt: Attempt) {}

  get isWaiting(): boolean {
    return !!this.#call?.isMade && !this.#call.reply;
  }

  onMessage(head: RemoteCall, piece: Buffer, respond: Respond): void {
    const { run, number, isWaiting, requestBytes, requestAt, replyAt } = head;
    // Any other has used state under another agent, or as another attempt. What it has read and written is lost.
    const isOurs = this.run === undefined ? isFirstContact(head) : run === this.run;
    if (!isOurs) return respond({ do: "abandon" });
    this.run = run;
    if (!this.#call || number > this.#call.number) this.#call = { number, pieces: [], received: 0, isMade: false };
    const call = this.#call;
    if (number < call.number) return;

    if (!call.isMade && requestAt === call.received) {
      call.pieces.push(piece);
      call.received += piece.length;
    }
    if (call.received < requestBytes) return respond({ do: "send", requestAt: call.received });
    if (!call.isMade) this.#make(call);

    if (call.reply) respond({ do: "read", replyBytes: call.reply.length }, call.reply.subarray(replyAt));
    else if (isWaiting) call.respondLater = respond;
    else respond({ do: "wait" });
  }

  #make(call: Call): void {
    const request = decodeRequest(Buffer.concat(call.pieces));
    call.pieces.length = 0;
    call.isMade = true;
    const onReply = (reply: StateReply) => {
      call.reply = Buffer.from(JSON.stringify(reply));
      call.respondLater?.({ do: "read", replyBytes: call.reply.length }, call.reply);
    };
    this.attempt.useState(request, { onWait() {}, onReply });
  }
}

/** Whether the attempt has had nothing from any agent yet. */
export function isFirstContact({ number, replyAt }: RemoteCall): boolean {
  return number === 0 && replyAt === 0;
}
