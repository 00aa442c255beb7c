import type { Reply } from "../protocol.ts";

/** A promise that knows whether anybody has waited for it. `await` calls `then` only on a subclass. */
class Watched<Value> extends Promise<Value> {
  isAwaited = false;

  static override get [Symbol.species]() {
    return Promise;
  }

  // biome-ignore lint/suspicious/noThenProperty: it is a promise.
  override then<Done = Value, Failed = never>(
    onDone?: ((value: Value) => Done | PromiseLike<Done>) | null,
    onFailed?: ((error: unknown) => Failed | PromiseLike<Failed>) | null,
  ): Promise<Done | Failed> {
    this.isAwaited = true;
    return super.then(onDone, onFailed);
  }
}

export interface Call<Value> {
  readonly number: number;
  readonly promise: Promise<Value>;
}

let lastNumber = 0;

/** One attempt's calls to the agent that have no reply yet. */
export class Calls {
  readonly #pending = new Map<number, (reply: Pick<Reply, "error">) => void>();
  readonly #refused: { promise: Watched<unknown>; error: Error }[] = [];
  #onIdle: (() => void) | undefined;

  constructor(private readonly onRefusal?: (error: Error) => void) {}

  get pending(): number {
    return this.#pending.size;
  }

  /** The error of a call that was refused, and of which the contract never asked how it went. */
  get unheededError(): Error | undefined {
    return this.#refused.find(({ promise }) => !promise.isAwaited)?.error;
  }

  /** `read` makes the call's value of a reply that is no error. `onError` hears of one that is. */
  open<Value>(read: (reply: Partial<Reply>) => Value, onError?: () => void): Call<Value> {
    const number = ++lastNumber;
    // It is made now, so that its stack shows the contract's call.
    const error = new Error();
    const promise: Watched<Value> = new Watched<Value>((resolve, reject) => {
      const refuse = (reason: Error) => {
        // Whoever calls again and again, and handles each error, must not fill the memory.
        if (this.#refused.at(-1)?.promise.isAwaited) this.#refused.pop();
        this.#refused.push({ promise, error: reason });
        Promise.prototype.then.call(promise, undefined, () => {});
        this.onRefusal?.(reason);
        reject(reason);
      };
      this.#pending.set(number, (reply) => {
        if (reply.error !== undefined) {
          onError?.();
          return refuse(withMessage(error, reply.error));
        }
        try {
          resolve(read(reply));
        } catch (failure) {
          refuse(failure as Error);
        }
      });
    });
    return { number, promise };
  }

  /** A call that has been settled already is left as it is. */
  settle(number: number, reply: Partial<Reply>): void {
    const onReply = this.#pending.get(number);
    this.#pending.delete(number);
    onReply?.(reply);
    if (this.#pending.size === 0) this.#onIdle?.();
  }

  idle(): Promise<void> {
    return new Promise((resolve) => {
      this.#onIdle = resolve;
    });
  }
}

function withMessage(error: Error, message: string): Error {
  const stack = error.stack?.replace(/^.*/, () => `Error: ${message}`);
  return Object.assign(error, { message, stack });
}
