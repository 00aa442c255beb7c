import { type IdGenerator, RandomIdGenerator } from "@opentelemetry/sdk-trace-base";

/** Lets a span's id be given out before the span starts. A contract is sent its attempt's id while it waits for a slot. */
export class SpanIds implements IdGenerator {
  readonly #random = new RandomIdGenerator();
  #next: string | undefined;

  generateTraceId(): string {
    return this.#random.generateTraceId();
  }

  generateSpanId(): string {
    return this.#next ?? this.#random.generateSpanId();
  }

  /** The span that `start` starts gets that id. */
  using<Started>(spanId: string, start: () => Started): Started {
    this.#next = spanId;
    try {
      return start();
    } finally {
      this.#next = undefined;
    }
  }
}
