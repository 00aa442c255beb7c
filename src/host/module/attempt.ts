import type { ProcessContext } from "../../contract/types.ts";
import type { RunMessage } from "../protocol.ts";

/** An attempt, inside the host that runs it. */
export class Attempt {
  loggedLength = 0;
  /** Set if it is to fail, whatever it returns. Completes "the contract …". */
  failure: string | undefined;
  /** Made when first asked for: most contracts never look at their signal. */
  #controller: AbortController | undefined;

  constructor(readonly message: RunMessage) {}

  get controller(): AbortController {
    this.#controller ??= new AbortController();
    return this.#controller;
  }
}

/** What the contract is shown of its attempt. */
export class Context implements ProcessContext {
  readonly transactionId: string;
  readonly attempt: number;
  readonly #attempt: Attempt;

  constructor(attempt: Attempt) {
    this.transactionId = attempt.message.transaction_id;
    this.attempt = attempt.message.attempt;
    this.#attempt = attempt;
  }

  get signal(): AbortSignal {
    return this.#attempt.controller.signal;
  }
}
