import type { ProcessContext, State } from "../../contract/types.ts";
import type { Outcome } from "../../transaction/types.ts";
import type { FromHost, Hello, Reply, RunMessage } from "../protocol.ts";
import { Calls } from "./calls.ts";
import { AttemptState } from "./state.ts";
import type { StateCache } from "./state-cache.ts";
import { AttemptSteps } from "./steps.ts";

// Taken now, since a contract may replace them.
const now = performance.now.bind(performance);
const [nextTick, nextTurn] = [process.nextTick, setImmediate];

/** For each error that came out of a call for state or a step, the attempt that made the call. */
const errorOwners = new WeakMap<object, Attempt>();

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
  #steps: { steps: AttemptSteps; calls: Calls } | undefined;
  #isOver = false;
  /** One of its calls has failed since the runtime last looked for errors that nothing handles. */
  #hasNewError = false;
  #unhandled: unknown;
  readonly startedAt: number;

  /** If the error came out of a call of an attempt that is still running, it fails that attempt, and this is true. */
  static takeUnhandled(error: unknown): boolean {
    const owner = errorOwners.get(error as object);
    if (!owner || owner.#isOver) return false;
    owner.#unhandled ??= error;
    return true;
  }

  constructor(
    readonly message: RunMessage,
    readonly cache: StateCache | undefined,
    private readonly send: (message: FromHost) => void,
  ) {
    this.startedAt = cache ? now() : 0;
    if (cache) this.#state = this.#newState();
  }

  get makesCalls(): boolean {
    return this.#state !== undefined || this.#steps !== undefined;
  }

  get awaitsReply(): boolean {
    return !!(this.#state?.calls.pending || this.#steps?.calls.pending);
  }

  get state(): AttemptState {
    if (!this.#state) {
      this.#state = this.#newState();
      if (this.#isOver) this.#state.end("failure");
    }
    return this.#state;
  }

  get controller(): AbortController {
    this.#controller ??= new AbortController();
    return this.#controller;
  }

  step(name: string, action: (idempotencyKey: string) => unknown): Promise<unknown> {
    if (!this.#steps) {
      const calls = new Calls();
      const onRefused = () => this.cache?.break();
      this.#steps = { calls, steps: new AttemptSteps({ id: this.message.id, calls, send: this.send, onRefused }) };
      this.#steps.steps.isClosed = this.#isOver;
    }
    return this.#steps.steps.run(name, action).catch((error) => {
      throw this.#own(error);
    });
  }

  onReply(reply: Reply): void {
    this.#state?.calls.settle(reply.call, reply);
    this.#steps?.calls.settle(reply.call, reply);
  }

  /**
   * The contract has returned a success, but a call that it did not await counts too. This waits for those, and for the
   * calls that they lead to. It throws the error of one that failed, if nothing has handled that.
   */
  async completeCalls(): Promise<void> {
    for (;;) {
      // A tick comes only once every promise callback has run. Unhandled errors are reported later still.
      await new Promise(this.#hasNewError ? this.#takeNewErrors : nextTick);
      const [calls, steps] = [this.#state?.calls, this.#steps?.steps];
      if (calls?.pending) await calls.idle();
      else if (steps?.open.size) await Promise.all(steps.open);
      else if (!this.#hasNewError) break;
    }
    const error = this.#unhandled ?? this.#state?.calls.unheededError;
    if (error) throw error;
  }

  /** The contract has failed. An action that is still running has its effect all the same, so its value is waited for. */
  closeSteps(): Promise<unknown> | undefined {
    const steps = this.#steps?.steps;
    if (!steps) return undefined;
    steps.isClosed = true;
    return Promise.all(steps.open);
  }

  /** Call it just before the answer is sent. */
  end({ resultJson, error }: Outcome, limits: Hello): void {
    this.#isOver = true;
    this.closeSteps();
    if (!this.#state) return;
    // The agent fails an answer that is too large or too late, and this process cannot tell exactly when.
    const fits = 3 * (resultJson.length + this.message.transaction_id.length) + 512 < limits.max_response_bytes;
    const isInTime = limits.timeout_ms === 0 || now() - this.startedAt < limits.timeout_ms / 2;
    this.#state.end(error ? "failure" : fits && isInTime ? "success" : "unsure");
  }

  #takeNewErrors = (resolve: (value: unknown) => void): void => {
    this.#hasNewError = false;
    nextTurn(resolve);
  };

  #own<Thrown>(error: Thrown): Thrown {
    if (typeof error === "object" && error !== null) errorOwners.set(error, this);
    this.#hasNewError = true;
    return error;
  }

  #newState(): AttemptState {
    return new AttemptState({
      id: this.message.id,
      cache: this.cache,
      send: this.send,
      beforeCall: () => this.#steps?.steps.refuseInsideAction("state"),
      onError: (error) => this.#own(error),
    });
  }
}

/** What the contract is shown of its attempt. */
export class Context implements ProcessContext {
  readonly transactionId: string;
  readonly attempt: number;
  readonly traceparent: string | undefined;
  readonly #attempt: Attempt;
  #state: State | undefined;

  constructor(attempt: Attempt) {
    this.transactionId = attempt.message.transaction_id;
    this.attempt = attempt.message.attempt;
    this.traceparent = attempt.message.traceparent;
    this.#attempt = attempt;
  }

  get signal(): AbortSignal {
    return this.#attempt.controller.signal;
  }

  get state(): State {
    this.#state ??= this.#attempt.state.forContract();
    return this.#state;
  }

  /** It needs no `this`, so that a contract may take it from the context. */
  get step(): ProcessContext["step"] {
    return this.#attempt.step.bind(this.#attempt) as ProcessContext["step"];
  }
}
