import type { ProcessContext, State } from "../../contract/types.ts";
import type { Outcome } from "../../transaction/types.ts";
import type { FromHost, Hello, RunMessage } from "../protocol.ts";
import { AttemptState } from "./state.ts";
import type { StateCache } from "./state-cache.ts";

// Taken now, since a contract may replace it.
const now = performance.now.bind(performance);

/** An attempt, inside the host that runs it. */
export class Attempt {
  loggedLength = 0;
  /** Set if it is to fail, whatever it returns. Completes "the contract …". */
  failure: string | undefined;
  /** process.exit was called in its context. Unless that proves to be another's doing, it is to fail. */
  suspicion: { error: string; trace: string; thrown: unknown } | undefined;
  /** Made when first asked for: most contracts never look at their signal. */
  #controller: AbortController | undefined;

  /** Likewise, unless it has a place in a cache. */
  #state: AttemptState | undefined;
  #isOver = false;
  readonly startedAt: number;

  constructor(
    readonly message: RunMessage,
    readonly cache: StateCache | undefined,
    private readonly send: (message: FromHost) => void,
  ) {
    this.startedAt = cache ? now() : 0;
    if (cache) this.#state = new AttemptState(message.id, cache, send);
  }

  /** Undefined if the contract has not asked for it. */
  get usedState(): AttemptState | undefined {
    return this.#state;
  }

  get state(): AttemptState {
    if (!this.#state) {
      this.#state = new AttemptState(this.message.id, undefined, this.send);
      if (this.#isOver) this.#state.end("failure");
    }
    return this.#state;
  }

  /** Call it just before the answer is sent. */
  end({ resultJson, error }: Outcome, limits: Hello): void {
    this.#isOver = true;
    if (!this.#state) return;
    // The agent fails an answer that is too large or too late, and this process cannot tell exactly when.
    const fits = 3 * (resultJson.length + this.message.transaction_id.length) + 512 < limits.max_response_bytes;
    const isInTime = limits.timeout_ms === 0 || now() - this.startedAt < limits.timeout_ms / 2;
    this.#state.end(error ? "failure" : fits && isInTime ? "success" : "unsure");
  }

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
  #state: State | undefined;

  constructor(attempt: Attempt) {
    this.transactionId = attempt.message.transaction_id;
    this.attempt = attempt.message.attempt;
    this.#attempt = attempt;
  }

  get signal(): AbortSignal {
    return this.#attempt.controller.signal;
  }

  get state(): State {
    this.#state ??= this.#attempt.state.forContract();
    return this.#state;
  }
}
