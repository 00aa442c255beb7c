import { sizeOf } from "../transaction/answer.ts";
import type { Answer } from "../transaction/types.ts";

const DONE = { done: true, value: undefined } as const;

/**
 * Answers that wait for their stream. An explicit iterator, because an async generator that is parked on `await`
 * cannot be ended from outside.
 */
export class Outbox implements AsyncIterableIterator<Answer> {
  /** Roughly the bytes that wait. */
  bytes = 0;
  #answers: Answer[] = [];
  #ended = false;
  #reader: ((result: IteratorResult<Answer>) => void) | undefined;

  constructor(private readonly onTaken: () => void) {}

  get length(): number {
    return this.#answers.length;
  }

  push(answer: Answer): void {
    if (this.#reader) {
      this.#reader({ done: false, value: answer });
      this.#reader = undefined;
    } else {
      this.#answers.push(answer);
      this.bytes += sizeOf(answer);
    }
  }

  /** Ends the iteration once what waits has been taken. */
  end(): void {
    this.#ended = true;
    this.#reader?.(DONE);
    this.#reader = undefined;
  }

  discard(): void {
    this.#answers = [];
    this.bytes = 0;
    this.end();
  }

  next(): Promise<IteratorResult<Answer>> {
    const value = this.#answers.shift();
    if (value) {
      this.bytes -= sizeOf(value);
      this.onTaken();
      return Promise.resolve({ done: false, value });
    }
    if (this.#ended) return Promise.resolve(DONE);
    return new Promise((resolve) => {
      this.#reader = resolve;
    });
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
