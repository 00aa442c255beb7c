import type { Attempt } from "../engine/types.ts";
import type { StateReply } from "../transaction/state.ts";
import type { RemoteCall } from "./state-messages.ts";

/** Undefined means "wait". */
export type Respond = (reply: StateReply | undefined) => void;

/** The agent's side of one remote attempt's calls for state. Each is served once, however often it is repeated. */
export class ServedCalls {
  /** The attempt on a worker whose calls these are, once it has made one. */
  run: string | undefined;
  #number = -1;
  #reply: StateReply | undefined;
  #respondLater: Respond | undefined;

  constructor(private readonly attempt: Attempt) {}

  get isWaiting(): boolean {
    return this.#number >= 0 && !this.#reply;
  }

  onCall({ run, number, isWaiting, request }: RemoteCall, respond: Respond): void {
    // Any other has used state under another agent, or as another attempt. What it has read and written is lost.
    const isOurs = this.run === undefined ? number === 0 : run === this.run;
    if (!isOurs) return respond({ abandon: true });
    if (number < this.#number) return;
    if (number > this.#number) {
      [this.run, this.#number, this.#reply, this.#respondLater] = [run, number, undefined, undefined];
      const onReply = (reply: StateReply) => {
        this.#reply = reply;
        this.#respondLater?.(reply);
      };
      this.attempt.useState(request, { onWait() {}, onReply });
    }
    if (this.#reply || !isWaiting) respond(this.#reply);
    else this.#respondLater = respond;
  }
}
