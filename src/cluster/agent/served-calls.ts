import type { Attempt } from "../../engine/types.ts";
import type { StateReply } from "../../transaction/state.ts";
import type { StepReply } from "../../transaction/steps.ts";
import { decodeStateRequest, decodeStepRequest, type RemoteCall, type Response } from "../call-messages.ts";

/** The reply goes with "read". */
export type Respond = (response: Response, reply?: StateReply | StepReply) => void;

/** A call that has been made, and the worker's message that waits for its reply. */
class Call<Reply extends StateReply> {
  #reply: Reply | undefined;
  #respondLater: Respond | undefined;

  /** `onSent` hears that the reply has gone out. It may yet be lost. */
  constructor(
    readonly number: number,
    private readonly onSent?: () => void,
  ) {}

  onMessage({ mayHold }: RemoteCall, respond: Respond): void {
    if (this.#reply) this.#send(respond, this.#reply);
    else if (mayHold) this.#respondLater = respond;
    else respond({ do: "wait" });
  }

  onWait(): void {}

  /** Only the first reply counts. */
  onReply(reply: Reply): void {
    if (this.#reply) return;
    this.#reply = reply;
    if (this.#respondLater) this.#send(this.#respondLater, reply);
  }

  #send(respond: Respond, reply: Reply): void {
    respond({ do: "read" }, reply);
    this.onSent?.();
  }
}

/** The agent's side of one remote attempt's calls. */
export class ServedCalls {
  /** The latest call for state. It is kept, so that each is served once, however often it is repeated. */
  #stateCall: Call<StateReply> | undefined;
  /** By number, the calls for steps whose replies have not gone out. */
  readonly #stepCalls = new Map<number, Call<StepReply>>();

  constructor(private readonly attempt: Attempt) {}

  get hasServedState(): boolean {
    return this.#stateCall !== undefined;
  }

  /** `request` is empty if the worker believes that we have it. */
  onMessage(head: RemoteCall, request: Buffer, respond: Respond): void {
    if (head.of === "step") this.#onStepMessage(head, request, respond);
    else this.#onStateMessage(head, request, respond);
  }

  /** If a call for state waits for its turn, its worker is told to give the attempt back. */
  abandonWait(): void {
    this.#stateCall?.onReply({ abandon: true });
  }

  #onStateMessage(head: RemoteCall, request: Buffer, respond: Respond): void {
    // It has used state under another agent. What it has read and written is lost.
    if (!this.#stateCall && !suitsAnyAgent(head)) return respond({ do: "abandon" });
    if (!this.#stateCall || head.number > this.#stateCall.number) {
      if (request.length === 0) return respond({ do: "send" });
      const decoded = decodeStateRequest(request);
      this.#stateCall = new Call(head.number);
      this.attempt.useState(decoded, this.#stateCall);
    }
    if (head.number === this.#stateCall.number) this.#stateCall.onMessage(head, respond);
  }

  #onStepMessage(head: RemoteCall, request: Buffer, respond: Respond): void {
    const { number } = head;
    let call = this.#stepCalls.get(number);
    if (!call) {
      if (request.length === 0) return respond({ do: "send" });
      const decoded = decodeStepRequest(request);
      call = new Call(number, () => this.#stepCalls.delete(number));
      this.#stepCalls.set(number, call);
      this.attempt.useStep(decoded, call);
    }
    call.onMessage(head, respond);
  }
}

/** Whether another agent could serve the call. One for state must be the attempt's first. */
export function suitsAnyAgent({ of, number }: RemoteCall): boolean {
  return of === "step" || number === 0;
}
