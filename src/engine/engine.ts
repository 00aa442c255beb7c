import type { Settings } from "../config/settings.ts";
import type { Emit } from "../observe/events.ts";
import type { Clock } from "../runtime/clock.ts";
import { failure } from "../transaction/answer.ts";
import { Content } from "../transaction/identity.ts";
import { orderKeys } from "../transaction/order-key.ts";
import { type FilteredEnvironment, type FilterSettings, SecretFilter } from "../transaction/secret-filter.ts";
import type { SecretMemory } from "../transaction/secret-memory.ts";
import type { StateWrite } from "../transaction/state.ts";
import type { Answer, Outcome, Transaction } from "../transaction/types.ts";
import { Job } from "./job.ts";
import { JobQueue } from "./job-queue.ts";
import { JobTable } from "./job-table.ts";
import { OncePerTurn } from "./once-per-turn.ts";
import { Outbox } from "./outbox.ts";
import { RecordedAnswers } from "./recorded-answers.ts";
import { Recorder } from "./recorder.ts";
import { Scheduler } from "./scheduler.ts";
import { StateKeeper } from "./state-keeper.ts";
import type { Intake, Journal, Runner } from "./types.ts";
import { UnsentFailures } from "./unsent-failures.ts";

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
  /** Of the jobs that it has delivered. */
  newestArrival: number;
  finishing: boolean;
}

/** Decides what runs when, again or never. */
export class Engine {
  readonly #turn: OncePerTurn;
  readonly #filter: SecretFilter;
  readonly #recorded: RecordedAnswers;
  readonly #jobs = new JobTable();
  readonly #unsentFailures = new UnsentFailures();
  readonly #queue = new JobQueue();
  readonly #state: StateKeeper;
  readonly #scheduler: Scheduler;
  readonly #recorder: Recorder;
  readonly #bounds: typeof BOUNDS;
  #runner: Runner;
  #settings: EngineSettings;
  #stream: Stream | undefined;
  /** How many reloads, and changes of the state, wait for what is running to finish. */
  #holds = 0;
  #stopping = false;
  #closed = false;
  /** Whether all that was sent ahead has been asked back. */
  #recalled = false;
  /** Whether there may be jobs that the present stream has not delivered. */
  #hasUndelivered = false;
  #arrivals = 0;
  #warnedOfMissingKey = false;

  constructor(private readonly options: EngineOptions) {
    const { clock, emit, journal, secrets } = options;
    this.#turn = new OncePerTurn(clock, () => this.#takeTurn());
    this.#bounds = options.bounds ?? BOUNDS;
    this.#settings = options.settings;
    this.#runner = options.runner;
    this.#runner.onRoom = this.#turn.request;
    this.#filter = new SecretFilter(secrets, emit);
    this.#recorded = new RecordedAnswers({ journal, secrets, emit, filter: this.#filter });
    this.#state = new StateKeeper({
      stored: journal.state,
      clock,
      emit,
      settings: () => this.#settings,
      onWait: this.#turn.request,
      onWaitOver: (attempt) => this.#scheduler.resume(attempt),
      onFatal: (error) => this.#fail(error),
    });
    this.#scheduler = new Scheduler({
      queue: this.#queue,
      state: this.#state,
      clock,
      onOutcome: (job, outcome, durationMs, writes) => this.#record(job, outcome, durationMs, writes),
      onStopped: (job) => job.phase === "recorded" && this.#answer(job, job.answer),
      onReturn: (job) => this.#leaveToPrime(job),
      onChange: this.#turn.request,
    });
    this.#recorder = new Recorder({
      ...options,
      onCommit: () => this.#state.onCommit(),
      onSettled: (job, answer) => this.#answer(job, answer),
      onRetry: this.#turn.request,
      onFatal: (error) => this.#fail(error),
    });
  }

  /** How much each of its queues and maps holds. At rest, every figure is 0. */
  get sizes(): Record<string, number> {
    const { unanswered = 0, outbox } = this.#stream ?? {};
    const own = {
      unanswered,
      unsent: outbox?.length ?? 0,
      unsentBytes: this.#unsentBytes(),
      waiters: this.#turn.waiting,
    };
    return { ...own, ...this.#jobs.sizes, ...this.#queue.sizes, ...this.#state.sizes, ...this.#scheduler.sizes };
  }

  /** Begins a stream. The one before it must have been abandoned. */
  open(): Intake {
    const stream: Stream = {
      outbox: new Outbox(this.#turn.request),
      unanswered: 0,
      newestArrival: -1,
      finishing: this.#stopping,
    };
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
        for (const job of this.#jobs.list()) job.outlivesRenewal = true;
        this.#leaveUnstarted();
      },
      handOver: () => {
        if (this.#stream !== stream) return;
        for (const job of this.#jobs.list()) this.#forgetDeliveries(job);
        this.#turn.request();
      },
      abandon: () => {
        if (this.#stream !== stream) return;
        for (const job of this.#jobs.list()) this.#forgetDeliveries(job);
        this.#stream = undefined;
        this.#hasUndelivered = true;
        stream.outbox.discard();
        this.#leaveUnstarted();
      },
    };
  }

  /** Lets what is running finish on the old runner, and goes on with the new one. */
  async replace(runner: Runner, settings: EngineSettings): Promise<void> {
    this.#holds++;
    this.#turn.request();
    await this.#turn.until(() => this.#scheduler.sent === 0);
    const [old, oldPaths] = [this.#runner, orderPaths(this.#settings)];
    [this.#runner, this.#settings] = [runner, settings];
    this.#holds--;
    if (orderPaths(settings).join("\n") !== oldPaths.join("\n")) {
      this.#warnedOfMissingKey = false;
      this.#queue.reorder(this.#jobs.list(), (job) => this.#keysOf(job.transaction));
    }
    runner.onRoom = this.#turn.request;
    this.#turn.request();
    if (old !== runner) await old.close();
  }

  /** For scratch state. Calls back between two transactions, to change the journal's state under the engine. */
  async changeState(change: () => void): Promise<void> {
    this.#holds++;
    this.#turn.request();
    await this.#turn.until(() => this.#scheduler.sent === 0 && this.#recorder.bytes === 0);
    this.#holds--;
    this.#state.breakPlaces();
    this.#turn.request();
    change();
  }

  /** Starts nothing more. Resolves once what was running has ended, and every result is durable. */
  stop(): Promise<void> {
    this.#stopping = true;
    if (this.#stream) this.#stream.finishing = true;
    this.#leaveUnstarted();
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
    const { transactionId, transactionJson } = delivered;
    const environment = this.#filter.environmentOf(delivered);
    const content = new Content(transactionJson);
    this.#turn.request();

    const job = this.#jobs.find(transactionId, content);
    if (job) return this.#join(job, environment, stream);

    let recorded: ReturnType<RecordedAnswers["find"]>;
    try {
      recorded =
        this.#unsentFailures.take(transactionId, content) ??
        this.#recorded.find(transactionId, content, this.#settings);
    } catch (error) {
      return this.#fail(error);
    }
    if (typeof recorded === "object") return stream.outbox.push(recorded);
    if (recorded || this.#jobs.hasId(transactionId)) {
      const message = "this id came before with other content, so it is run as a new transaction";
      this.options.emit({ type: "warning", transactionId, message });
    }
    stream.unanswered++;
    stream.newestArrival = this.#arrivals;
    this.#addJob(delivered, environment);
  }

  #join(job: Job, environment: FilteredEnvironment, stream: Stream): void {
    job.deliveries++;
    stream.unanswered++;
    stream.newestArrival = Math.max(stream.newestArrival, job.arrival);
    if (isWaitingToRun(job)) {
      // A secret may have been rotated since its first delivery.
      job.environment = environment;
      job.transaction = { ...job.transaction, envVars: environment.envVars, secrets: environment.secrets };
    }
    this.options.emit({
      type: "transaction.repeated",
      transactionId: job.transaction.transactionId,
      answeredBy: "running",
    });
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
    if (!fits)
      return this.#record(job, failure(`the transaction is ${bytes} bytes, over max_transaction_bytes (${limit})`));
    if (this.#settings.order_by) job.keys = this.#keysOf(transaction);
    this.#queue.add(job);
    this.#state.order.add(job);
  }

  #keysOf({ transactionId, transactionJson }: Transaction): string[] {
    const paths = orderPaths(this.#settings);
    const keys = orderKeys(transactionJson, paths);
    if (keys.length === 0 && paths.length > 0 && !this.#warnedOfMissingKey) {
      this.#warnedOfMissingKey = true;
      const message = `order_by: no value at ${paths.join(" or ")}; such transactions start in no particular order, and may touch any key of the state (said once)`;
      this.options.emit({ type: "warning", transactionId, message });
    }
    return keys;
  }

  #record(job: Job, outcome: Outcome, durationMs = 0, attempted: readonly StateWrite[] = []): void {
    if (this.#closed) return;
    const { clock, emit } = this.options;
    const { answer, sealed } = this.#filter.finish(job, outcome, this.#settings);
    // The answer may be a failure even if the outcome was not, and a failure writes nothing.
    const writes = job.touchedState ? (answer.error ? [] : attempted) : undefined;
    job.phase = "recording";
    this.#recorder.add({ job, answer, record: { ...sealed, writes, finishedAt: clock.date(), durationMs } });
    emit({
      type: "transaction.finished",
      transactionId: answer.transactionId,
      durationMs,
      error: answer.error,
      writes,
    });
    this.#state.conclude(job, writes);
  }

  /** The job's record is durable or, with no answer, never will be. */
  #answer(job: Job, answer: Answer | undefined): void {
    if (answer) this.#runner.onRecorded?.(job.transaction);
    if (job.attempt) {
      [job.phase, job.answer] = ["recorded", answer];
      this.#turn.request();
      return;
    }
    if (answer?.error && job.outlivesRenewal && job.deliveries === 0) this.#unsentFailures.keep(job, answer);
    for (let left = job.deliveries; answer && left > 0; left--) this.#stream?.outbox.push(answer);
    this.#remove(job);
  }

  #fail(error: unknown): void {
    this.#recorder.giveUp();
    this.stop();
    this.options.onFatal(error);
  }

  /** The stream is ending or gone, so whatever has not started is left to Prime's re-delivery. */
  #leaveUnstarted(): void {
    for (const job of this.#state.order.newestFirst()) if (isWaitingToRun(job)) this.#leaveToPrime(job);
    this.#recall();
    this.#turn.request();
  }

  /** For a job that is not running. It does nothing while the job's stream goes on. */
  #leaveToPrime(job: Job): void {
    if (this.#stream?.finishing) this.#forgetDeliveries(job);
    this.#hasUndelivered ||= job.deliveries === 0;
    if (!this.#stopping || !this.#jobs.has(job)) return;
    this.#remove(job);
    this.#state.order.leaveUnrun(job);
  }

  /** A job keeps its place across streams for as long as a later one has started, and so may come to wait for it. */
  #dropUndelivered(): void {
    const jobs = this.#state.order.newestFirst();
    for (const job of jobs) {
      if (job.attempt || job.attempts > 0) break;
      if (job.deliveries > 0) continue;
      this.#remove(job);
      this.#state.order.remove(job);
    }
    this.#hasUndelivered = this.#state.order.newestFirst().some(({ deliveries }) => deliveries === 0);
  }

  #forgetDeliveries(job: Job): void {
    if (this.#stream) this.#stream.unanswered -= job.deliveries;
    job.deliveries = 0;
  }

  #remove(job: Job): void {
    this.#forgetDeliveries(job);
    this.#jobs.remove(job);
    this.#queue.remove(job);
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

  #takeTurn(): void {
    if (this.#closed) return;
    if (this.#hasUndelivered && !this.#stopping) this.#dropUndelivered();
    // Free slots are filled before the commit, so that the contract works while we wait for the disk; and again after
    // it, since a record lets the next job with its key run.
    this.#dispatch();
    this.#recorder.commit();
    this.#dispatch();

    if (this.#stream?.finishing && this.#stream.unanswered === 0) this.#stream.outbox.end();
    const { running } = this.#scheduler;
    const { order, waitedMs } = this.#state;
    this.options.emit({
      type: "load",
      running,
      queued: this.#jobs.count - running,
      waiting: order.waiting.size,
      waitedMs,
    });
  }

  #dispatch(): void {
    this.#scheduler.releaseWaiters();
    const mayStart = !this.#stopping && !this.#isBackedUp();
    if (mayStart && this.#holds === 0) this.#recalled = false;
    else if (!this.#recalled) this.#recall();
    if (mayStart) this.#scheduler.dispatch(this.#runner, this.#settings.num_workers, this.#wantedJobs());
    else this.#runner.flush?.();
  }

  /** Tells which of the ready jobs are to start. Those that others may be waiting for always are. */
  #wantedJobs(): (job: Job) => boolean {
    const stream = this.#stream;
    if (this.#holds === 0 && !this.#hasUndelivered) return () => true;
    let through = this.#holds > 0 || !stream || stream.finishing ? -1 : stream.newestArrival;
    for (const { job } of this.#state.order.waiting) through = Math.max(through, job.arrival);
    // One that is kept only for its place waits for its re-delivery: if it failed meanwhile, it would run twice.
    return (job) => job.arrival <= through || (job.attempts > 0 && this.#holds === 0);
  }

  #recall(): void {
    this.#recalled = true;
    this.#runner.recall();
  }
}

const isWaitingToRun = ({ phase }: Job) => phase === "blocked" || phase === "ready";

const orderPaths = ({ order_by }: EngineSettings): readonly string[] => [order_by ?? []].flat();
