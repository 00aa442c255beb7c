import type { Msg, NatsConnection } from "@nats-io/transport-node";
import type { Settings } from "../config/settings.ts";
import type { Emit } from "../observe/events.ts";
import { every } from "../runtime/clock.ts";
import { failure } from "../transaction/answer.ts";
import type { Job, Outcome, Runner } from "../transaction/types.ts";
import {
  BEAT_MS,
  type Beat,
  type Claim,
  decodeReport,
  encodeJob,
  jobIdOf,
  overMaxPayload,
  type Report,
  SILENCE_MS,
  type Verdict,
} from "./messages.ts";
import { Queue, type QueueOptions } from "./queue.ts";
import { Unclaimed } from "./unclaimed.ts";

/** A transaction is failed once this many workers have died under it. */
const MOST_ATTEMPTS = 3;

export interface ClusterRunnerOptions extends Omit<QueueOptions, "onConnection" | "onChange"> {
  readonly settings: QueueOptions["settings"] & Pick<Settings, "num_workers">;
  readonly emit: Emit;
}

interface Ticket {
  readonly id: string;
  readonly job: Job;
  attempts: number;
  publishedAt: number;
  /** The worker that was last allowed to run it. */
  worker?: string | undefined;
  resolve(outcome: Outcome | undefined): void;
}

/** Hands jobs to workers through JetStream, `limit` at a time. */
export class ClusterRunner implements Runner {
  limit: number;
  readonly #queue: Queue;
  readonly #stopTicking: () => void;
  readonly #createdAt: number;
  #waiting: Ticket[] = [];
  readonly #out = new Map<string, Ticket>();
  /** Who last said that it is running each job, ours or abandoned. */
  readonly #sightings = new Map<string, { worker: string; at: number }>();
  readonly #unclaimed = new Unclaimed();
  #lastBeatAt = Number.NEGATIVE_INFINITY;
  /** After a break, workers must get the time to say what they are running before any job is allowed to start. */
  #trustedFrom = Number.POSITIVE_INFINITY;
  /** The first look at the stream, before which nothing is published. */
  #survey: "due" | "under way" | "done" = "due";
  #reported: string | undefined;
  #repairing = false;

  constructor(private readonly options: ClusterRunnerOptions) {
    this.#createdAt = options.clock.now();
    this.limit = options.settings.num_workers;
    this.#queue = new Queue({
      ...options,
      onConnection: (connection) => this.#subscribe(connection),
      onChange: () => this.#onQueueChange(),
    });
    this.#stopTicking = every(options.clock, BEAT_MS, () => this.#tick());
    this.#reportHealth();
  }

  run(job: Job): Promise<Outcome | undefined> {
    return new Promise((resolve) => {
      this.#waiting.push({
        id: jobIdOf(job.transaction),
        job,
        attempts: 0,
        publishedAt: Number.NEGATIVE_INFINITY,
        resolve,
      });
      this.#fill();
    });
  }

  /** A job that is already published stays in the stream, and is dropped when a worker claims it. */
  async recall(): Promise<void> {
    for (const ticket of this.#waiting.splice(0)) ticket.resolve(undefined);
    for (const ticket of this.#out.values()) if (!this.#runnerOf(ticket.id)) this.#settle(ticket, undefined);
  }

  async close(): Promise<void> {
    this.#stopTicking();
    this.#sightings.clear();
    await this.recall();
    await this.#queue.close();
  }

  #fill(): void {
    while (this.#out.size < this.limit && this.#waiting.length > 0) {
      const ticket = this.#waiting.shift() as Ticket;
      const outcome = this.#unclaimed.take(ticket.id);
      if (outcome) {
        ticket.resolve(outcome);
        continue;
      }
      this.#out.set(ticket.id, ticket);
      if (this.#runnerOf(ticket.id)) ticket.job.onStart();
      else this.#publish(ticket);
    }
  }

  #publish(ticket: Ticket): void {
    const { connection, names, fault } = this.#queue;
    if (!connection || fault || this.#survey !== "done") return;
    const data = encodeJob(ticket.job.transaction);
    const limit = connection.info?.max_payload ?? Number.POSITIVE_INFINITY;
    if (data.length > limit) {
      queueMicrotask(() => this.#settle(ticket, failure(overMaxPayload("transaction", data.length, limit))));
      return;
    }
    ticket.publishedAt = this.options.clock.now();
    // JetStream's acknowledgement is not asked for, since `repair` makes good whatever is lost.
    if (!connection.isClosed()) connection.publish(names.jobs + ticket.id, data);
  }

  #settle(ticket: Ticket, outcome: Outcome | undefined): void {
    this.#out.delete(ticket.id);
    ticket.resolve(outcome);
    this.#fill();
  }

  #subscribe(connection: NatsConnection): void {
    const { beat, claim, report } = this.#queue.names;
    const on = (subject: string, handle: (message: Msg) => void) =>
      connection.subscribe(subject, {
        callback: (error, message) => {
          try {
            if (error) throw error;
            handle(message);
          } catch {
            this.options.emit({ type: "warning", message: `ignored a refusal or a malformed message on ${subject}` });
          }
        },
      });
    on(beat, (message) => this.#onBeat(message.json()));
    on(claim, (message) => message.respond(JSON.stringify(this.#judge(message.json()))));
    on(report, (message) => {
      this.#onReport(decodeReport(message.data));
      message.respond();
    });
  }

  #onBeat({ worker, jobs }: Beat): void {
    this.#lastBeatAt = this.options.clock.now();
    for (const job of jobs) this.#sightings.set(job, { worker, at: this.#lastBeatAt });
    this.#reportHealth();
  }

  #judge({ worker, job }: Claim): Verdict {
    const ticket = this.#out.get(job);
    const now = this.options.clock.now();
    if (!ticket) return { do: "drop" };
    if (now < this.#trustedFrom || (this.#runnerOf(job) ?? worker) !== worker) return { do: "wait" };
    // The same worker asks again when our verdict was lost.
    if (ticket.worker !== worker && ticket.attempts++ === MOST_ATTEMPTS) {
      this.#settle(ticket, failure(`${MOST_ATTEMPTS} workers died or vanished while running this transaction`));
      return { do: "drop" };
    }
    ticket.worker = worker;
    this.#sightings.set(job, { worker, at: now });
    ticket.job.onStart();
    return { do: "run", earlierAttempts: ticket.attempts - 1 };
  }

  #onReport({ worker, job, outcome }: Report): void {
    const ticket = this.#out.get(job);
    if (this.#runnerOf(job) === worker) this.#sightings.delete(job);
    if (ticket && outcome) this.#settle(ticket, outcome);
    else if (ticket?.worker === worker) Object.assign(ticket, { attempts: ticket.attempts - 1, worker: undefined });
    else if (outcome && !outcome.error) this.#unclaimed.keep(job, outcome);
  }

  /** The living worker that has the job. */
  #runnerOf(job: string): string | undefined {
    const sighting = this.#sightings.get(job);
    return sighting && this.options.clock.now() - sighting.at < SILENCE_MS ? sighting.worker : undefined;
  }

  async #onQueueChange(): Promise<void> {
    const { connection, manager, names, fault } = this.#queue;
    const now = this.options.clock.now();
    this.#trustedFrom = connection ? Math.min(this.#trustedFrom, now + SILENCE_MS) : Number.POSITIVE_INFINITY;
    this.#reportHealth();
    if (fault || !manager) return;
    if (this.#survey === "due") {
      this.#survey = "under way";
      // An empty stream shows that no abandoned work is running, so there is nothing to wait for.
      const info = await manager.streams.info(names.stream).catch(() => undefined);
      if (info?.state.messages === 0 && this.#queue.connection) this.#trustedFrom = now;
      this.#survey = "done";
    }
    this.#repair();
  }

  #tick(): void {
    for (const job of this.#sightings.keys()) if (!this.#runnerOf(job)) this.#sightings.delete(job);
    this.#reportHealth();
    this.#repair();
  }

  /** Publishes again each job that nobody is running and that the stream does not hold. */
  async #repair(): Promise<void> {
    const { manager, connection, names, fault } = this.#queue;
    if (!manager || !connection || this.#repairing) return;
    const before = this.options.clock.now() - 2 * BEAT_MS;
    const idle = [...this.#out.values()].filter(({ id, publishedAt }) => publishedAt < before && !this.#runnerOf(id));
    if (idle.length === 0 && !fault) return;
    this.#repairing = true;
    const info = await manager.streams.info(names.stream, { subjects_filter: `${names.jobs}*` }).catch(() => undefined);
    if (!info || fault) await this.#queue.prepare();
    this.#repairing = false;
    for (const ticket of info ? idle : []) {
      if (this.#out.get(ticket.id) === ticket && !info?.state.subjects?.[names.jobs + ticket.id]) this.#publish(ticket);
    }
  }

  #reportHealth(): void {
    const now = this.options.clock.now();
    const noWorkers = now - this.#lastBeatAt > SILENCE_MS;
    const fault =
      this.#queue.fault ?? (noWorkers ? "no worker is connected; start one with `agent worker`" : undefined);
    // In the first moments, neither NATS nor a worker can have been heard from.
    const expected = now - this.#createdAt < SILENCE_MS;
    const report = fault && `${expected} ${fault}`;
    if (report === this.#reported) return;
    this.#reported = report;
    if (fault) this.options.emit({ type: "contract.unavailable", message: `transactions wait: ${fault}`, expected });
    else this.options.emit({ type: "contract.available" });
  }
}
