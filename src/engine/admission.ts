import type { Settings } from "../config/settings.ts";
import type { Clock } from "../runtime/clock.ts";
import { Content } from "../transaction/identity.ts";
import type { FilteredEnvironment, FilterSettings } from "../transaction/secret-filter.ts";
import type { Answer, Transaction } from "../transaction/types.ts";
import type { Deliveries } from "./deliveries.ts";
import { Job } from "./job.ts";
import type { JobQueue } from "./job-queue.ts";
import type { JobTable } from "./job-table.ts";
import type { OrderBy } from "./order-by.ts";
import { Progress } from "./progress.ts";
import { RecordedAnswers, type RecordedAnswersOptions, type Unfinished } from "./recorded-answers.ts";
import type { Recorder } from "./recorder.ts";
import type { Retries } from "./retries.ts";
import type { StateOrder } from "./state-order.ts";
import type { Tracer } from "./tracer.ts";
import { UnsentFailures } from "./unsent-failures.ts";

export interface AdmissionOptions extends RecordedAnswersOptions {
  readonly jobs: JobTable;
  readonly queue: JobQueue;
  readonly order: StateOrder;
  readonly orderBy: OrderBy;
  readonly recorder: Recorder;
  readonly retries: Retries;
  readonly clock: Clock;
  readonly tracer?: Tracer | undefined;
  settings(): FilterSettings & Pick<Settings, "max_transaction_bytes">;
  /** The job fails without running. */
  onRefused(job: Job, error: string): void;
  onFatal(error: unknown): void;
}

/** A delivery joins its job if there is one, is answered from its record if there is one, and else becomes a job. */
export class Admission {
  readonly #recorded: RecordedAnswers;
  readonly #unsentFailures = new UnsentFailures();
  #arrivals = 0;

  constructor(private readonly options: AdmissionOptions) {
    this.#recorded = new RecordedAnswers(options);
  }

  /** False if it has joined a job. */
  accept(delivered: Transaction, stream: Deliveries): boolean {
    const { jobs, filter } = this.options;
    const environment = filter.environmentOf(delivered);
    const content = new Content(delivered.transactionJson);
    const job = jobs.find(delivered.transactionId, content);
    if (job) this.#join(job, environment, stream);
    else this.#answerOrAdd(delivered, content, environment, stream);
    return !job;
  }

  #answerOrAdd(delivered: Transaction, content: Content, environment: FilteredEnvironment, stream: Deliveries): void {
    const { jobs, emit, settings, onFatal } = this.options;
    const { transactionId } = delivered;
    let known: Answer | Unfinished;
    try {
      known =
        this.#unsentFailures.take(transactionId, content) ?? this.#recorded.find(transactionId, content, settings());
    } catch (error) {
      return onFatal(error);
    }
    if ("error" in known) return stream.outbox.push(known);
    if (known.sharesId || jobs.withId(transactionId).length > 0) {
      const message = "this id came before with other content, so it is run as a new transaction";
      emit({ type: "warning", transactionId, message });
    }
    this.#addJob(delivered, environment, known, stream);
  }

  /** No stream is due this answer. A failure is kept for the re-delivery, if we ended the stream or have retried the job. */
  onUnsent(job: Job, answer: Answer): void {
    if (answer.error && (job.outlivesRenewal || job.progress?.failures)) this.#unsentFailures.keep(job, answer);
  }

  #join(job: Job, environment: FilteredEnvironment, stream: Deliveries): void {
    stream.add(job);
    if (job.waitsToRun) {
      // A secret may have been rotated since its first delivery.
      job.environment = environment;
      job.transaction = { ...job.transaction, envVars: environment.envVars, secrets: environment.secrets };
    }
    const { transactionId } = job.transaction;
    this.options.emit({ type: "transaction.repeated", transactionId, answeredBy: "running" });
  }

  #addJob(delivered: Transaction, environment: FilteredEnvironment, known: Unfinished, stream: Deliveries): void {
    const { jobs, queue, order, orderBy, clock, settings, onRefused } = this.options;
    const { transactionId, transactionJson } = delivered;
    const bytes = Buffer.byteLength(transactionJson);
    const limit = settings().max_transaction_bytes;
    const fits = bytes <= limit;
    const { envVars, secrets } = environment;
    // What is refused for its size is not kept either.
    const transaction = { transactionId, transactionJson: fits ? transactionJson : "", envVars, secrets };
    const job = new Job(
      transaction,
      environment,
      this.#arrivals++,
      (fits ? bytes : 0) + environment.bytes,
      clock.now(),
    );
    job.trace = this.options.tracer?.begin(transactionId);
    jobs.add(job);
    stream.add(job);
    if (!fits) return onRefused(job, `the transaction is ${bytes} bytes, over max_transaction_bytes (${limit})`);
    job.keys = orderBy.keysOf(transaction);
    queue.add(job);
    order.add(job);
    this.#resume(job, known);
  }

  /** Gives the job what earlier runs of its transaction have left. */
  #resume(job: Job, { progress, stepsToKeep }: Unfinished): void {
    const { jobs, recorder, retries } = this.options;
    // They are stored anew, because the record that has them may be pruned before this job has one. Its attempts are its own.
    if (stepsToKeep) for (const step of stepsToKeep) recorder.addProgress(job, { step: { ...step, attempt: 0 } });
    if (!progress) return;
    job.progress = new Progress();
    for (const entry of progress) jobs.grow(job, job.progress.add(entry));
    job.attempts = job.progress.lastAttempt;
    job.touchedState = job.progress.attempts.at(-1)?.touchedState ?? false;
    retries.resume(job);
  }
}
