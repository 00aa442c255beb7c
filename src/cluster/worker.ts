import type { JsMsg } from "@nats-io/jetstream";
import type { Settings } from "../config/settings.ts";
import type { Report, Runner } from "../engine/types.ts";
import type { Emit } from "../observe/events.ts";
import { every, sleep, within } from "../runtime/clock.ts";
import { type AnswerLimits, failure, shapeAnswer } from "../transaction/answer.ts";
import type { SecretMemory } from "../transaction/secret-memory.ts";
import type { Outcome, Transaction } from "../transaction/types.ts";
import { withoutForbidden } from "../transaction/variables.ts";
import { AttemptQueue } from "./attempt-queue.ts";
import {
  BEAT_MS,
  type Beat,
  type Claim,
  decodeJob,
  decodeVerdict,
  encodeReportWithin,
  type Verdict,
} from "./messages.ts";
import { Queue, type QueueOptions, REQUEST_TIMEOUT_MS } from "./queue.ts";

const PULL_MS = 1000;
const RETRY_MS = 250;
/** A job that may not start yet comes round again after this long. */
const WAIT_MS = 1000;
/** How long a worker whose contract cannot be started leaves the jobs to others. */
const STAND_ASIDE_MS = 5000;

export type WorkerSettings = AnswerLimits & Pick<Settings, "num_workers">;

export interface WorkerOptions extends Omit<QueueOptions, "onConnection" | "onChange"> {
  readonly settings: QueueOptions["settings"] & WorkerSettings;
  readonly runner: Runner;
  readonly secrets: SecretMemory;
  readonly emit: Emit;
}

/** Pulls as many jobs as it has room for, and keeps each until the agent has its outcome. */
export class Worker {
  readonly #name = crypto.randomUUID();
  readonly #queue: Queue;
  readonly #stopping = new AbortController();
  readonly #closed = new AbortController();
  readonly #stopBeating: () => void;
  /** The jobs that it has pulled. One is `allowed` once the agent has said that it may run here. */
  readonly #held = new Map<string, { message: JsMsg; allowed: boolean; done: Promise<void> }>();
  readonly #pulling: Promise<void>;
  #contract: AttemptQueue;
  #settings: WorkerSettings;
  #onRoom: (() => void) | undefined;
  #reporting = 0;
  #asideUntil = 0;
  #fault: string | undefined;

  constructor(private readonly options: WorkerOptions) {
    this.#contract = new AttemptQueue(options.runner);
    this.#settings = options.settings;
    this.#queue = new Queue({ ...options, onChange: () => this.#reportHealth() });
    this.#fault = this.#queue.fault;
    this.#stopBeating = every(options.clock, BEAT_MS, () => this.#beat());
    this.#pulling = this.#pull();
  }

  /** Gives back what its contract cannot start. */
  standAside(): void {
    this.#asideUntil = this.options.clock.now() + STAND_ASIDE_MS;
    this.#contract.recall();
  }

  /** New jobs go to the new runner at once, and the old one is closed when its own are done. */
  async replace(runner: Runner, settings: WorkerSettings): Promise<void> {
    const old = this.#contract;
    [this.#contract, this.#settings] = [new AttemptQueue(runner), settings];
    await old.finish();
  }

  /** Takes no more, and resolves once the agent has the outcome of everything that was running. */
  async finish(): Promise<void> {
    this.#stopping.abort();
    this.#contract.recall();
    this.#onRoom?.();
    await this.#pulling;
    await Promise.all([...this.#held.values()].map(({ done }) => done));
  }

  async close(): Promise<void> {
    this.#closed.abort();
    this.#stopBeating();
    await this.#contract.close();
    await this.#queue.close();
  }

  async #pull(): Promise<void> {
    const { clock } = this.options;
    const { signal } = this.#stopping;
    while (!signal.aborted) {
      // A job gives up its slot while it is reported; but if the agent is away, reports must not pile up.
      const { num_workers } = this.#settings;
      const room = num_workers - this.#held.size + Math.min(this.#reporting, num_workers);
      if (room <= 0) {
        await new Promise<void>((resolve) => {
          this.#onRoom = resolve;
        });
      } else if (!this.#queue.connection || clock.now() < this.#asideUntil) {
        await sleep(clock, RETRY_MS, signal);
      } else if (this.#queue.fault || !(await this.#fetch(room).catch(() => false))) {
        await this.#queue.prepare();
        await sleep(clock, RETRY_MS, signal);
      }
    }
  }

  /** False if JetStream did not answer. */
  async #fetch(room: number): Promise<boolean> {
    const { consumer } = this.#queue;
    if (!consumer) return false;
    const messages = await consumer.fetch({ max_messages: room, expires: PULL_MS });
    const takeAll = async () => {
      for await (const message of messages) this.#take(message);
    };
    try {
      return await within(this.options.clock, PULL_MS + REQUEST_TIMEOUT_MS, takeAll());
    } finally {
      messages.stop();
    }
  }

  #take(message: JsMsg): void {
    const job = message.subject.slice(this.#queue.names.jobs.length);
    if (this.#stopping.signal.aborted || this.#held.has(job)) {
      message.nak(this.#held.has(job) ? WAIT_MS : undefined);
      return;
    }
    const done = this.#handle({ worker: this.#name, job }, message)
      // Whatever failed, the message is not acknowledged, so JetStream brings it round again.
      .catch(() => {})
      .finally(() => {
        this.#held.delete(job);
        this.#onRoom?.();
        this.#reportLoad();
      });
    this.#held.set(job, { message, allowed: false, done });
  }

  async #handle(claim: Claim, message: JsMsg): Promise<void> {
    const reply = await this.#ask(this.#queue.names.claim, JSON.stringify(claim));
    const verdict = reply && decodeVerdict(reply.string());
    if (verdict?.do === "drop") return message.ack();
    if (verdict?.do !== "run") return message.nak(WAIT_MS);

    const report = await this.#run(claim.job, decodeJob(message.data), verdict);
    this.#reporting++;
    this.#onRoom?.();
    try {
      await this.#report(claim, report);
    } finally {
      this.#reporting--;
      this.#held.delete(claim.job);
    }
    // If the job is to run again, the agent publishes it again.
    message.ack();
  }

  async #report(claim: Claim, report: Report): Promise<void> {
    for (;;) {
      this.#closed.signal.throwIfAborted();
      const limit = this.#queue.connection?.info?.max_payload ?? Number.POSITIVE_INFINITY;
      if (await this.#ask(this.#queue.names.report, encodeReportWithin(limit, claim, report))) return;
      await sleep(this.options.clock, RETRY_MS, this.#closed.signal);
    }
  }

  async #run(job: string, given: Transaction, { earlierAttempts, alone }: Verdict & { do: "run" }): Promise<Report> {
    const { clock, emit, secrets } = this.options;
    if (this.#stopping.signal.aborted) return { kind: "unstarted" };
    const held = this.#held.get(job) ?? { allowed: false };
    held.allowed = true;
    this.#reportLoad();
    secrets.learn(given.secrets);
    // The agent has dropped these already, but whoever can publish to NATS could put them back.
    const transaction = {
      ...given,
      envVars: withoutForbidden(given.envVars, () => {}),
      secrets: withoutForbidden(given.secrets, () => {}),
    };
    const startedAt = clock.now();
    const report = await this.#contract.run({ transaction, number: earlierAttempts + 1, alone });

    const masked = (outcome: Outcome) => shapeAnswer(given.transactionId, outcome, this.#settings, secrets.all);
    if (report.kind === "outcome") {
      const { transactionId, ...outcome } = masked(report.outcome);
      emit({ type: "transaction.finished", transactionId, durationMs: clock.now() - startedAt, error: outcome.error });
      return { kind: "outcome", outcome };
    }
    // A beat that named the job now would make the agent take its next attempt for this one.
    held.allowed = false;
    if (report.kind === "unstarted" || report.loss.of === "worker") return report;
    const { error: cause, logs } = masked(failure(report.loss.cause, report.loss.logs));
    return { kind: "lost", loss: { ...report.loss, cause, logs } };
  }

  /** Undefined if no agent answers. */
  async #ask(subject: string, data: string | Uint8Array) {
    return await this.#queue.connection?.request(subject, data, { timeout: REQUEST_TIMEOUT_MS }).catch(() => undefined);
  }

  #beat(): void {
    const { connection, names } = this.#queue;
    if (!connection || connection.isClosed()) return;
    const jobs = this.#startedJobs();
    connection.publish(names.beat, JSON.stringify({ worker: this.#name, jobs } satisfies Beat));
    try {
      for (const { message } of this.#held.values()) message.working();
    } catch {
      // The message came on a connection that has since been given up.
    }
  }

  #startedJobs(): string[] {
    return [...this.#held].filter(([, { allowed }]) => allowed).map(([job]) => job);
  }

  #reportLoad(): void {
    const running = this.#startedJobs().length;
    this.options.emit({ type: "load", running, queued: this.#held.size - running });
  }

  #reportHealth(): void {
    const { fault } = this.#queue;
    const server = this.options.settings.cluster_url ?? "";
    this.#beat();
    if (fault === this.#fault) return;
    this.#fault = fault;
    if (!fault) this.options.emit({ type: "link.up", server });
    else
      this.options.emit({
        type: "link.down",
        server,
        cause: "connect",
        message: fault,
        failed: true,
        retryInMs: WAIT_MS,
      });
  }
}
