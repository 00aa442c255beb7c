import { ConfigError } from "../config/error.ts";
import { Engine, type EngineOptions } from "../engine/engine.ts";
import type { Intake, JobRecord, Journal } from "../engine/types.ts";
import { ScratchState } from "../journal/scratch-state.ts";
import type { Bus } from "../observe/bus.ts";
import type { StateWrite } from "../transaction/state.ts";
import type { History, ProgressEntry } from "../transaction/steps.ts";
import type { Answer, Transaction } from "../transaction/types.ts";

export interface LocalRun {
  readonly answer: Answer;
  readonly finishedAt: number;
  readonly durationMs: number;
  /** Undefined if it did not touch state. */
  readonly writes: readonly StateWrite[] | undefined;
  readonly history: History | undefined;
}

export interface RunOptions {
  /** The steps and attempts that the transaction is taken to have behind it. */
  readonly progress?: readonly ProgressEntry[] | undefined;
  /** See `StepKeeperOptions.onMissingStep`. */
  onMissingStep?(name: string): string;
}

export interface LocalEngineOptions extends Omit<EngineOptions, "journal" | "random" | "onFatal">, Bus {
  /** What the state holds at first. The engine works on it in place. */
  readonly state?: ScratchState | undefined;
}

/** The production engine with no Prime behind it and with scratch state, for one transaction at a time. */
export class LocalEngine {
  readonly state: ScratchState;
  readonly #engine: Engine;
  readonly #intake: Intake;
  readonly #answers: AsyncIterator<Answer>;
  #fail: (error: unknown) => void = () => {};
  #given: RunOptions = {};
  #record: JobRecord | undefined;

  constructor(options: LocalEngineOptions) {
    this.state = options.state ?? new ScratchState();
    const journal: Journal = {
      state: this.state,
      // Here, the same transaction is meant to run again.
      recordsOf: () => [],
      progressOf: () => this.#given.progress,
      append: ([record]) => {
        this.#record = record ?? this.#record;
        this.state.apply(record?.writes ?? []);
      },
    };
    this.#engine = new Engine({
      ...options,
      journal,
      random: Math.random,
      onMissingStep: (name) => this.#given.onMissingStep?.(name),
      onFatal: (error) => this.#fail(error),
    });
    this.#intake = this.#engine.open();
    this.#answers = this.#intake.answers[Symbol.asyncIterator]();
    options.listen((event) => {
      // Production would wait for the contract to be mended. Here somebody is waiting for us.
      if (event.type === "contract.unavailable") this.#fail(new ConfigError(event.message));
    });
  }

  run(transaction: Transaction, given: RunOptions = {}): Promise<LocalRun> {
    return new Promise((resolve, reject) => {
      [this.#fail, this.#given] = [reject, given];
      this.#intake.accept(transaction);
      this.#answers.next().then(({ value: answer }) => {
        const { finishedAt, durationMs, writes, history } = this.#record as JobRecord;
        resolve({ answer, finishedAt, durationMs, writes, history });
      });
    });
  }

  /** The only way to change the state from outside, since a host may remember some of it. */
  changeState(change: (state: ScratchState) => void): Promise<void> {
    return this.#engine.changeState(() => change(this.state));
  }

  close(): Promise<void> {
    return this.#engine.close();
  }
}
