import { ConfigError } from "../config/error.ts";
import { Engine, type EngineOptions } from "../engine/engine.ts";
import type { Intake, Journal } from "../engine/types.ts";
import type { Bus } from "../observe/bus.ts";
import type { Answer, Transaction } from "../transaction/types.ts";

/** Remembers nothing: here, the same transaction is meant to run again. */
const NO_JOURNAL: Journal = { finalRecords: () => [], append() {} };

/** The production engine with no Prime behind it, for one transaction at a time. */
export class LocalEngine {
  readonly #engine: Engine;
  readonly #intake: Intake;
  readonly #answers: AsyncIterator<Answer>;
  #fail: (error: unknown) => void = () => {};
  #durationMs = 0;

  constructor(options: Omit<EngineOptions, "journal" | "onFatal"> & Bus) {
    this.#engine = new Engine({ ...options, journal: NO_JOURNAL, onFatal: (error) => this.#fail(error) });
    this.#intake = this.#engine.open();
    this.#answers = this.#intake.answers[Symbol.asyncIterator]();
    options.listen((event) => {
      if (event.type === "transaction.finished") this.#durationMs = event.durationMs;
      // Production would wait for the contract to be mended. Here somebody is waiting for us.
      if (event.type === "contract.unavailable") this.#fail(new ConfigError(event.message));
    });
  }

  run(transaction: Transaction): Promise<{ answer: Answer; durationMs: number }> {
    return new Promise((resolve, reject) => {
      this.#fail = reject;
      this.#intake.accept(transaction);
      this.#answers.next().then(({ value }) => resolve({ answer: value, durationMs: this.#durationMs }));
    });
  }

  close(): Promise<void> {
    return this.#engine.close();
  }
}
