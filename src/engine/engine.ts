import type { Settings } from "../config/settings.ts";
import type { Emit, Unanswered, Working } from "../observe/events.ts";
import type { Clock } from "../runtime/clock.ts";
import { failure } from "../transaction/answer.ts";
import { type FilterSettings, SecretFilter } from "../transaction/secret-filter.ts";
import type { SecretMemory } from "../transaction/secret-memory.ts";
import type { Answer, Outcome } from "../transaction/types.ts";
import { Admission } from "./admission.ts";
import type { JobAttempt } from "./attempt.ts";
import type { Job } from "./job.ts";
import { JobQueue } from "./job-queue.ts";
import { JobTable } from "./job-table.ts";
import { OncePerTurn } from "./once-per-turn.ts";
import { OrderBy } from "./order-by.ts";
import { Recorder } from "./recorder.ts";
import { Retries, type RetrySettings } from "./retries.ts";
import { Runners } from "./runners.ts";
import { Scheduler } from "./scheduler.ts";
import { StateKeeper } from "./state-keeper.ts";
import { StepKeeper, type StepKeeperOptions, type StepSettings } from "./step-keeper.ts";
import { StreamKeeper, type StreamKeeperOptions } from "./stream-keeper.ts";
import type { Tracer } from "./tracer.ts";
import type { Intake, Journal, Runner } from "./types.ts";
import type { Verdict } from "./verdict.ts";
import { describeJob, workOn } from "./waits.ts";

const CANCELLED = "the transaction was cancelled by the operator";

export type EngineSettings = FilterSettings &
  RetrySettings &
  StepSettings &
  Pick<Settings, "num_workers" | "order_by" | "max_transaction_bytes">;

export interface EngineOptions extends Pick<StepKeeperOptions, "onMissingStep">, Pick<StreamKeeperOptions, "bounds"> {
  readonly settings: EngineSettings;
  readonly runner: Runner;
  readonly journal: Journal;
  readonly secrets: SecretMemory;
  readonly clock: Clock;
  readonly emit: Emit;
  readonly tracer?: Tracer | undefined;
  random(): number;
  /** The journal is beyond use, so the engine is stopping: what is running may end, and is left unanswered. */
  onFatal(error: unknown): void;
}

/** Decides what runs when, again or never. It joins the parts that each make one kind of decision. */
export class Engine {
  readonly #jobs = new JobTable();
  readonly #queue = new JobQueue();
  readonly #turn: OncePerTurn;
  readonly #filter: SecretFilter;
  readonly #orderBy: OrderBy;
  readonly #runners: Runners;
  readonly #state: StateKeeper;
  readonly #recorder: Recorder;
  readonly #retries: Retries;
  readonly #scheduler: Scheduler;
  readonly #admission: Admission;
  readonly #streams: StreamKeeper;
  #settings: EngineSettings;
  /** How many changes of the scratch state wait for what is running to finish. */
  #stateChanges = 0;
  #paused = false;
  #closed = false;
  /** Whether all that was sent ahead has been asked back. */
  #recalled = false;

  constructor(private readonly options: EngineOptions) {
    const { emit, journal } = options;
    this.#turn = new OncePerTurn(options.clock, () => this.#takeTurn());
    const wake = this.#turn.request;
    this.#settings = options.settings;
    const filter = new SecretFilter(options.secrets, emit);
    const [jobs, queue] = [this.#jobs, this.#queue];
    const shared = {
      ...options,
      jobs,
      queue,
      settings: () => this.#settings,
      onFatal: (error: unknown) => this.#fail(error),
    };

    const orderBy = new OrderBy(options.settings.order_by, emit);
    const runners = new Runners(options.runner, { ...shared, onRoom: wake });
    const onWaitOver = (attempt: JobAttempt) => this.#scheduler.resume(attempt);
    const state = new StateKeeper({ ...shared, stored: journal.state, onWait: wake, onWaitOver });
    const recorder = new Recorder({
      ...shared,
      onCommit: () => state.onCommit(),
      onSettled: (job, answer) => this.#answer(job, answer),
      onDue: wake,
    });
    const causeOf = (job: Job, error: string) => filter.causeOf(job.environment, error);
    const retries = new Retries({ ...shared, recorder, causeOf, onDue: wake });
    this.#scheduler = new Scheduler({
      ...shared,
      runners,
      state,
      retries,
      steps: new StepKeeper({ ...shared, recorder, isKept: !!journal.state }),
      onVerdict: (attempt, verdict) => this.#onVerdict(attempt, verdict),
      onStopped: (job) => job.phase === "recorded" && this.#answer(job, job.answer),
      onChange: wake,
    });
    const onRefused = (job: Job, error: string) => this.#record(job, failure(error));
    this.#admission = new Admission({ ...shared, filter, orderBy, order: state.order, recorder, retries, onRefused });
    const parts = { order: state.order, admission: this.#admission, recorder, retries, turn: this.#turn };
    this.#streams = new StreamKeeper({ ...shared, ...parts, onLeave: () => this.#recall() });
    [this.#filter, this.#orderBy, this.#runners] = [filter, orderBy, runners];
    [this.#state, this.#recorder, this.#retries] = [state, recorder, retries];
  }

  /** How much each of its queues and maps holds. At rest, every figure is 0. */
  get sizes(): Record<string, number> {
    const own = {
      ...this.#streams.sizes,
      waiters: this.#turn.waiting,
      resting: this.#retries.restingCount,
      oldRunners: this.#runners.oldCount,
    };
    return { ...own, ...this.#jobs.sizes, ...this.#queue.sizes, ...this.#state.sizes, ...this.#scheduler.sizes };
  }

  /** Begins a stream. The one before it must have been abandoned. */
  open(): Intake {
    return this.#streams.open();
  }

  /** New work goes to the new runner. The old one finishes what it is running, and is then closed. */
  replace(runner: Runner, settings: EngineSettings): void {
    this.#settings = settings;
    this.#runners.replace(runner);
    this.#retries.shortenRests();
    this.#orderBy.askFor(settings.order_by);
    const { running } = this.#scheduler;
    if (this.#orderBy.isChanging && running > 0) {
      const message = `order_by has changed, so new work waits until the ${running} running transactions have finished`;
      this.options.emit({ type: "warning", message });
    }
    this.#turn.request();
  }

  /** While it is paused, it starts only the jobs that running ones wait for. Resolves once no other can start. */
  setPaused(paused: boolean): Promise<void> {
    if (paused !== this.#paused) this.options.emit({ type: paused ? "paused" : "resumed" });
    this.#paused = paused;
    return this.#turn.until(() => !this.#paused || this.#scheduler.sent === this.#scheduler.running);
  }

  /** Fails the jobs with that id for good, and resolves once that is durable. With "stopping", their code still runs. */
  async cancel(transactionId: string): Promise<"none" | "cancelled" | "stopping"> {
    const isOpen = (job: Job) => job.waitsToRun || job.phase === "sent";
    const jobs = this.#jobs.withId(transactionId).filter(isOpen);
    for (const job of jobs) [job.cancelled, job.finalError] = [true, CANCELLED];
    for (const job of jobs) {
      if (job.attempt) this.#scheduler.cancel(job.attempt);
      else if (job.waitsToRun) this.#record(job, failure(CANCELLED));
    }
    await this.#turn.until(() => jobs.every((job) => job.phase === "recorded" || !this.#jobs.has(job)));
    if (jobs.length === 0) return "none";
    return jobs.some((job) => this.#jobs.has(job)) ? "stopping" : "cancelled";
  }

  /** The oldest jobs, oldest first. */
  unanswered(most = Number.POSITIVE_INFINITY): Unanswered[] {
    const [queue, retries, now] = [this.#queue, this.#retries, this.options.clock.now()];
    const sources = {
      queue,
      retries,
      now,
      order: this.#state.order,
      hold: this.#hold() ?? this.#streams.backPressure(),
      hasFreeSlot: this.#scheduler.running < this.#settings.num_workers,
    };
    return this.#jobs
      .list()
      .slice(0, most)
      .map((job) => describeJob(job, sources));
  }

  /** The attempts that the contract is working on. */
  working(): Working[] {
    const now = this.options.clock.now();
    return this.#jobs.list().flatMap((job) => workOn(job, this.#state.order, now) ?? []);
  }

  /** For scratch state. Calls back between two transactions, to change the journal's state under the engine. */
  async changeState(change: () => void): Promise<void> {
    this.#stateChanges++;
    await this.#turn.until(() => this.#scheduler.sent === 0 && this.#recorder.isIdle);
    this.#stateChanges--;
    this.#state.breakPlaces();
    this.#turn.request();
    change();
  }

  /** Starts nothing more. Resolves once what was running has ended, and every result is durable. */
  stop(): Promise<void> {
    this.#streams.stop();
    return this.#turn.until(() => this.#jobs.count === 0 && this.#recorder.isIdle);
  }

  /** Ends whatever still runs. */
  async close(): Promise<void> {
    this.#closed = true;
    this.#retries.close();
    this.#recorder.close();
    await this.#runners.close();
  }

  #onVerdict(attempt: JobAttempt, verdict: Verdict): void {
    if (this.#closed) return;
    const { job, startedAt } = attempt;
    const durationMs = startedAt === undefined ? 0 : this.options.clock.now() - startedAt;
    if (verdict.kind === "again") {
      if (verdict.cause) this.#retries.onInterruption(job, verdict.cause, durationMs);
      this.#queue.release(job);
    } else if (verdict.kind === "failure" && attempt.hasRetry) this.#retries.onFailure(attempt, verdict, durationMs);
    else return this.#record(job, this.#retries.finalOutcome(job, verdict), durationMs, attempt);
    if (startedAt !== undefined) job.trace?.onWait(verdict.kind === "again" ? "turn" : "retry");
    this.#streams.leaveToPrime(job);
  }

  #record(job: Job, outcome: Outcome, durationMs = 0, attempt?: JobAttempt): void {
    const { clock, emit } = this.options;
    const { answer, sealed } = this.#filter.finish(job, outcome, this.#settings);
    // The answer may be a failure even if the outcome was not, and a failure writes nothing.
    const writes = job.touchedState || job.finalError ? (!answer.error && attempt?.state?.writes) || [] : undefined;
    const history = job.history();
    const progressOf = job.progress && job.content.identity;
    this.#queue.withdraw(job, "recording");
    this.#retries.forget(job);
    const contractVersion = attempt?.contractVersion;
    const record = { ...sealed, writes, history, progressOf, contractVersion, finishedAt: clock.date(), durationMs };
    job.trace?.onOutcome(answer.error ? (job.cancelled ? "cancelled" : attempt ? "failed" : "refused") : undefined);
    this.#recorder.add({ job, answer, record });
    const { transactionId, error } = answer;
    emit({ type: "transaction.finished", transactionId, durationMs, error, writes, history });
    this.#state.conclude(job, writes);
  }

  /** The job's record is durable or, with no answer, never will be. */
  #answer(job: Job, answer: Answer | undefined): void {
    if (answer) {
      this.#runners.current.runner.onRecorded?.(job.transaction);
      job.trace?.onDurable();
    }
    if (job.lingering > 0) {
      [job.phase, job.answer] = ["recorded", answer];
      this.#turn.request();
      return;
    }
    if (answer && job.deliveries === 0) this.#admission.onUnsent(job, answer);
    this.#streams.remove(job, answer);
  }

  #fail(error: unknown): void {
    this.#recorder.giveUp();
    this.stop();
    this.options.onFatal(error);
  }

  /** What new work waits for, if only the jobs that running ones need may start. */
  #hold(): string | undefined {
    if (this.#paused) return "`agent resume`";
    return this.#orderBy.isChanging || this.#stateChanges > 0 ? "running work to finish before a change" : undefined;
  }

  #takeTurn(): void {
    if (this.#closed) return;
    this.#streams.dropUndelivered();
    if (this.#orderBy.isChanging && this.#scheduler.sent === 0) {
      this.#orderBy.change();
      this.#queue.reorder(this.#jobs.list(), (job) => this.#orderBy.keysOf(job.transaction));
    }
    // Free slots are filled before the commit, so that the contract works while we wait for the disk; and again after
    // it, since a record lets the next job with its key run.
    this.#dispatch();
    if (this.#scheduler.sent > this.#settings.num_workers) this.#recorder.commitUnderBacklog();
    else this.#recorder.commit();
    this.#dispatch();

    this.#streams.endIfAnswered();
    const { running } = this.#scheduler;
    const { order, waitedMs } = this.#state;
    const resting = this.#retries.restingCount;
    const queued = this.#jobs.count - running - resting;
    this.options.emit({ type: "load", running, queued, resting, waiting: order.waiting.size, waitedMs });
  }

  #dispatch(): void {
    this.#scheduler.releaseWaiters();
    const mayStart = !this.#streams.isStopping && !this.#streams.backPressure();
    const isHeld = this.#hold() !== undefined;
    if (mayStart && !isHeld) this.#recalled = false;
    else if (!this.#recalled) this.#recall();
    if (mayStart) this.#scheduler.dispatch(this.#settings.num_workers, this.#streams.wantedJobs(isHeld));
    this.#runners.flush();
  }

  #recall(): void {
    this.#recalled = true;
    this.#runners.current.runner.recall();
  }
}
