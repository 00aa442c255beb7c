import type { Settings } from "../config/settings.ts";
import type { Emit } from "../observe/events.ts";
import type { Clock } from "../runtime/clock.ts";
import { failure } from "../transaction/answer.ts";
import { Content } from "../transaction/identity.ts";
import { orderKey } from "../transaction/order-key.ts";
import { isRecordOf, type Sealed } from "../transaction/recorded.ts";
import { type FilteredEnvironment, type FilterSettings, SecretFilter } from "../transaction/secret-filter.ts";
import type { SecretMemory } from "../transaction/secret-memory.ts";
import type { Answer, Outcome, Transaction } from "../transaction/types.ts";
import { Job } from "./job.ts";
import { JobTable } from "./job-table.ts";
import { OncePerTurn } from "./once-per-turn.ts";
import { Outbox } from "./outbox.ts";
import { Recorder } from "./recorder.ts";
import { Scheduler } from "./scheduler.ts";
import type { Intake, Journal, Runner } from "./types.ts";

const BOUNDS = {
  /** Reading pauses at this many unanswered transactions (or twice num_workers), or at this many bytes of them. */
  readAheadCount: 1024,
  readAheadBytes: 32 * 1024 * 1024,
  /** Nothing more is read or started while this many bytes of answers wait for the journal or the stream. */
  unsentBytes: 16 * 1024 * 1024,
};

export type EngineSettings = FilterSettings & Pick<Settings, "num_workers" | "order_by" | "max_transaction_bytes">;

export interface EngineOptions {
  readonly settings: EngineSettings;
  readonly runner: Runner;
  readonly journal: Journal;
  readonly secrets: SecretMemory;
  readonly clock: Clock;
  readonly emit: Emit;
  readonly bounds?: typeof BOUNDS;
  /** The journal is beyond use, so the engine is stopping: what is running may end, and is left unanswered. */
  onFatal(error: unknown): void;
}

interface Stream {
  readonly outbox: Outbox;
  /** The deliveries whose answers are not in the outbox yet. */
  unanswered: number;
  finishing: boolean;
}

/** Decides what runs when, again or never. */
export class Engine {
  readonly #turn: OncePerTurn;
  readonly #filter: SecretFilter;
  readonly #scheduler: Scheduler;
  readonly #recorder: Recorder;
  readonly #jobs = new JobTable();
  readonly #bounds: typeof BOUNDS;
  #runner: Runner;
  #settings: EngineSettings;
  #stream: Stream | undefined;
  #reloading = false;
  #stopping = false;
  #closed = false;
  /** Whether all that was sent ahead has been asked back. */
  #recalled = false;
  #arrivals = 0;
  #warnedOfMissingKey = false;

  constructor(private readonly options: EngineOptions) {
    this.#turn = new OncePerTurn(options.clock, () => this.#takeTurn());
    this.#bounds = options.bounds ?? BOUNDS;
    this.#settings = options.settings;
    this.#runner = options.runner;
    this.#runner.onRoom = this.#turn.request;
    this.#filter = new SecretFilter(options.secrets, options.emit);
    this.#scheduler = new Scheduler({
      clock: options.clock,
      onOutcome: (job, outcome, durationMs) => this.#record(job, outcome, durationMs),
      onReturn: (job) => this.#dropIfUnwanted(job),
      onChange: this.#turn.request,
    });
    this.#recorder = new Recorder({
      ...options,
      onDurable: (job, answer) => this.#answer(job, answer),
      onDiscard: (job) => this.#remove(job),
      onRetry: this.#turn.request,
      onFatal: (error) => this.#fail(error),
    });
  }

  /** How much each of its queues and maps holds. At rest, every figure is 0. */
  get sizes(): Record<string, number> {
    const { unanswered = 0, outbox } = this.#stream ?? {};
    const unsent = { unanswered, unsent: outbox?.length ?? 0, unsentBytes: this.#unsentBytes() };
    return { ...this.#jobs.sizes, ...this.#scheduler.sizes, ...unsent, waiters: this.#turn.waiting };
  }

  /** Begins a stream. The one before it must have been abandoned. */
  open(): Intake {
    const stream: Stream = { outbox: new Outbox(this.#turn.request), unanswered: 0, finishing: this.#stopping };
    this.#stream = stream;
    const isOpen = () => this.#stream === stream && !stream.finishing;
    const mayRead = () => !isOpen() || this.#hasRoom(stream);
    return {
      answers: stream.outbox,
      get busy() {
        return stream.unanswered > 0;
      },
      accept: (transaction) => {
        if (isOpen()) this.#accept(transaction, stream);
      },
      whenRoom: () => (mayRead() ? undefined : this.#turn.until(mayRead)),
      finish: () => {
        if (!isOpen()) return;
        stream.finishing = true;
        this.#dropUnstarted();
      },
      abandon: () => {
        if (this.#stream !== stream) return;
        for (const job of this.#jobs.list()) this.#forgetDeliveries(job);
        this.#stream = undefined;
        stream.outbox.discard();
        this.#dropUnstarted();
      },
    };
  }

  /** Lets what is running finish on the old runner, and goes on with the new one. */
  async replace(runner: Runner, settings: EngineSettings): Promise<void> {
    this.#reloading = true;
    await this.#turn.until(() => this.#scheduler.sent === 0);
    const [old, oldPath] = [this.#runner, this.#settings.order_by];
    [this.#runner, this.#settings, this.#reloading] = [runner, settings, false];
    if (settings.order_by !== oldPath) {
      this.#warnedOfMissingKey = false;
      this.#scheduler.reorder(this.#jobs.list(), (job) => this.#keyOf(job.transaction));
    }
    runner.onRoom = this.#turn.request;
    this.#turn.request();
    if (old !== runner) await old.close();
  }

  /** Starts nothing more. Resolves once what was running has ended, and every result is durable. */
  stop(): Promise<void> {
    this.#stopping = true;
    if (this.#stream) this.#stream.finishing = true;
    this.#dropUnstarted();
    return this.#turn.until(() => this.#jobs.count === 0);
  }

  /** Ends whatever still runs. */
  async close(): Promise<void> {
    this.#closed = true;
    this.#recorder.close();
    await this.#runner.close();
  }

  /** A delivery joins its job if there is one, is answered from its record if there is one, and else becomes a job. */
  #accept(delivered: Transaction, stream: Stream): void {
    const { emit, journal, secrets } = this.options;
    const { transactionId, transactionJson } = delivered;
    const environment = this.#filter.environmentOf(delivered);
    this.#turn.request();

    const content = new Content(transactionJson);
    const job = this.#jobs.find(transactionId, content);
    if (job) {
      // The jobs that were dropped with the last stream have come again, and those before this one must stay before it.
      if (job.deliveries === 0 && job.phase === "sent") job.arrival = this.#arrivals++;
      job.deliveries++;
      stream.unanswered++;
      emit({ type: "transaction.repeated", transactionId, answeredBy: "running" });
      return;
    }

    let records: readonly Sealed[];
    try {
      records = journal.successes(transactionId);
    } catch (error) {
      this.#recorder.giveUp();
      return this.#fail(error);
    }
    const record = records.find((one) => isRecordOf(one, content, secrets.all));
    if (record) {
      const answer = this.#filter.answerAgain(record, content, this.#settings);
      stream.outbox.push(answer);
      if (answer.error) emit({ type: "error", transactionId, message: answer.error });
      emit({ type: "transaction.repeated", transactionId, answeredBy: "journal" });
      return;
    }

    if (records.length > 0 || this.#jobs.hasId(transactionId)) {
      const message = "this id came before with other content, so it is run as a new transaction";
      emit({ type: "warning", transactionId, message });
    }
    stream.unanswered++;
    this.#addJob(delivered, environment);
  }

  #addJob({ transactionId, transactionJson }: Transaction, environment: FilteredEnvironment): void {
    const bytes = Buffer.byteLength(transactionJson);
    const limit = this.#settings.max_transaction_bytes;
    const fits = bytes <= limit;
    const { envVars, secrets } = environment;
    // What is refused for its size is not kept either.
    const transaction = { transactionId, transactionJson: fits ? transactionJson : "", envVars, secrets };
    const job = new Job(transaction, environment, this.#arrivals++, (fits ? bytes : 0) + environment.bytes);
    this.#jobs.add(job);
    if (fits) {
      job.key = this.#keyOf(transaction);
      this.#scheduler.add(job);
    } else this.#record(job, failure(`the transaction is ${bytes} bytes, over max_transaction_bytes (${limit})`), 0);
  }

  #keyOf({ transactionId, transactionJson }: Transaction): string | undefined {
    const path = this.#settings.order_by;
    if (!path) return undefined;
    const key = orderKey(transactionJson, path);
    if (key === undefined && !this.#warnedOfMissingKey) {
      this.#warnedOfMissingKey = true;
      const message = `order_by: no value at ${path}; such transactions run in no particular order (said once)`;
      this.options.emit({ type: "warning", transactionId, message });
    }
    return key;
  }

  #record(job: Job, outcome: Outcome, durationMs: number): void {
    if (this.#closed) return;
    const { clock, emit } = this.options;
    const { answer, sealed } = this.#filter.finish(job, outcome, this.#settings);
    job.phase = "recording";
    this.#recorder.add({ job, answer, record: { ...sealed, finishedAt: clock.date(), durationMs } });
    emit({ type: "transaction.finished", transactionId: answer.transactionId, durationMs, error: answer.error });
  }

  /** The job's record is durable. */
  #answer(job: Job, answer: Answer): void {
    for (let left = job.deliveries; left > 0; left--) this.#stream?.outbox.push(answer);
    this.#remove(job);
  }

  #fail(error: unknown): void {
    this.stop();
    this.options.onFatal(error);
  }

  /** Leaves to Prime's re-delivery whatever has not started. */
  #dropUnstarted(): void {
    // Newest first, so that removing a job does not make the one behind it ready.
    for (const job of this.#jobs.list().reverse()) {
      if (job.phase === "blocked" || job.phase === "ready") this.#dropIfUnwanted(job);
    }
    this.#recall();
    this.#turn.request();
  }

  /** For a job that is not running. One that has lost an attempt is kept, since what we know of it must not be lost. */
  #dropIfUnwanted(job: Job): void {
    if (this.#stream?.finishing) this.#forgetDeliveries(job);
    if (this.#stopping || (job.deliveries === 0 && job.attempts === 0)) this.#remove(job);
  }

  #forgetDeliveries(job: Job): void {
    if (this.#stream) this.#stream.unanswered -= job.deliveries;
    job.deliveries = 0;
  }

  #remove(job: Job): void {
    this.#forgetDeliveries(job);
    this.#jobs.remove(job);
    this.#scheduler.remove(job);
  }

  #unsentBytes(): number {
    return this.#recorder.bytes + (this.#stream?.outbox.bytes ?? 0);
  }

  /** Whether answers come faster than they can leave. */
  #isBackedUp(): boolean {
    return this.#recorder.stalled || this.#unsentBytes() > this.#bounds.unsentBytes;
  }

  #hasRoom({ unanswered, outbox }: Stream): boolean {
    const { readAheadCount, readAheadBytes } = this.#bounds;
    const most = Math.max(readAheadCount, 2 * this.#settings.num_workers);
    return unanswered + outbox.length < most && this.#jobs.bytes < readAheadBytes && !this.#isBackedUp();
  }

  #mayStart(): boolean {
    return !this.#stopping && !this.#reloading && !this.#isBackedUp();
  }

  #takeTurn(): void {
    if (this.#closed) return;
    // Free slots are filled before the commit, so that the contract works while we wait for the disk; and again after
    // it, since a record lets the next job with its key run.
    if (this.#mayStart()) this.#dispatch();
    this.#recorder.commit();
    if (this.#mayStart()) this.#dispatch();
    else if (!this.#recalled) this.#recall();

    if (this.#stream?.finishing && this.#stream.unanswered === 0) this.#stream.outbox.end();
    const { running } = this.#scheduler;
    this.options.emit({ type: "load", running, queued: this.#jobs.count - running });
  }

  #recall(): void {
    this.#recalled = true;
    this.#runner.recall();
  }

  #dispatch(): void {
    this.#recalled = false;
    this.#scheduler.dispatch(this.#runner, this.#settings.num_workers);
  }
}
