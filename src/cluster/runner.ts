import type { Msg, NatsConnection } from "@nats-io/transport-node";
import type { Attempt, Report, Runner } from "../engine/types.ts";
import type { Emit } from "../observe/events.ts";
import { every } from "../runtime/clock.ts";
import { failure } from "../transaction/answer.ts";
import {
  BEAT_MS,
  type Beat,
  type Claim,
  decodeBeat,
  decodeClaim,
  decodeReport,
  encodeJob,
  jobIdOf,
  overMaxPayload,
  type Reporter,
  SILENCE_MS,
  type Verdict,
} from "./messages.ts";
import { OrphanedOutcomes } from "./orphaned-outcomes.ts";
import { Queue, type QueueOptions } from "./queue.ts";
import { isFirstContact, type Respond, ServedCalls } from "./served-calls.ts";
import { decodeCall, type RemoteCall, withPiece } from "./state-messages.ts";

export interface ClusterRunnerOptions extends Omit<QueueOptions, "onConnection" | "onChange"> {
  readonly emit: Emit;
}

/** An attempt that is in the queue, or with a worker. */
interface RemoteAttempt {
  /** Its job's id on NATS. */
  readonly id: string;
  readonly attempt: Attempt;
  readonly calls: ServedCalls;
  publishedAt: number;
  /** The worker that runs it, once one does. */
  worker?: string | undefined;
}

const WORKER_LOST: Report = { kind: "lost", loss: { of: "worker" } };

/** Hands attempts to workers through JetStream. */
export class ClusterRunner implements Runner {
  readonly takesWorkAhead = false;
  onRoom = () => {};
  readonly #queue: Queue;
  readonly #stopTicking: () => void;
  readonly #createdAt: number;
  readonly #out = new Map<string, RemoteAttempt>();
  /** Who last said that it is running each job, ours or abandoned. */
  readonly #sightings = new Map<string, { worker: string; at: number }>();
  readonly #orphaned = new OrphanedOutcomes();
  #lastBeatAt = Number.NEGATIVE_INFINITY;
  /** After a break, workers must get the time to say what they are running before any job is allowed to start. */
  #trustedFrom = Number.POSITIVE_INFINITY;
  /** The first look at the stream, before which nothing is published. */
  #survey: "due" | "under way" | "done" = "due";
  #reported: string | undefined;
  #repairing = false;
  /** The last attempt that was hurried. */
  #urgent: RemoteAttempt | undefined;

  constructor(private readonly options: ClusterRunnerOptions) {
    this.#createdAt = options.clock.now();
    this.#queue = new Queue({
      ...options,
      onConnection: (connection) => this.#subscribe(connection),
      onChange: () => this.#onQueueChange(),
    });
    this.#stopTicking = every(options.clock, BEAT_MS, () => this.#tick());
    this.#reportHealth();
  }

  offer(attempt: Attempt): boolean {
    const id = jobIdOf(attempt.transaction);
    const remote: RemoteAttempt = {
      id,
      attempt,
      calls: new ServedCalls(attempt),
      publishedAt: Number.NEGATIVE_INFINITY,
      worker: this.#workerOf(id),
    };
    this.#out.set(id, remote);
    const outcome = this.#orphaned.take(id);
    if (outcome) queueMicrotask(() => this.#end(remote, { kind: "outcome", outcome }));
    else if (remote.worker) attempt.onStart();
    else this.#publish(remote);
    return true;
  }

  hurry(attempt: Attempt): void {
    if (this.#urgent?.attempt === attempt) return;
    this.#urgent = this.#out.get(jobIdOf(attempt.transaction));
    this.#callForUrgent();
  }

  /** A job that is already published stays in the stream, and is dropped when a worker claims it. */
  recall(): void {
    for (const remote of [...this.#out.values()]) {
      if (!this.#workerOf(remote.id)) this.#end(remote, remote.worker ? WORKER_LOST : { kind: "unstarted" });
    }
  }

  async close(): Promise<void> {
    this.#stopTicking();
    this.#out.clear();
    this.#urgent = undefined;
    await this.#queue.close();
  }

  #publish(remote: RemoteAttempt): void {
    const { connection, names, fault } = this.#queue;
    if (!connection || fault || this.#survey !== "done") return;
    const data = encodeJob(remote.attempt.transaction);
    const limit = this.#queue.maxPayload;
    if (data.length > limit) {
      const outcome = failure(overMaxPayload("transaction", data.length, limit));
      queueMicrotask(() => this.#end(remote, { kind: "outcome", outcome }));
      return;
    }
    remote.publishedAt = this.options.clock.now();
    // JetStream's acknowledgement is not asked for, since `repair` makes good whatever is lost.
    if (!connection.isClosed()) connection.publish(names.jobs + remote.id, data);
  }

  /** Workers with no free slot pull nothing from the stream, so the job goes to all of them. The first claim gets it. */
  #callForUrgent(): void {
    const { connection, names, maxPayload } = this.#queue;
    const urgent = this.#urgent;
    if (!urgent || urgent.worker || !connection || connection.isClosed()) return;
    const data = encodeJob(urgent.attempt.transaction);
    if (data.length <= maxPayload) connection.publish(names.urgent + urgent.id, data);
  }

  #end(remote: RemoteAttempt, report: Report): void {
    if (this.#out.get(remote.id) !== remote) return;
    this.#out.delete(remote.id);
    if (this.#urgent === remote) this.#urgent = undefined;
    remote.attempt.onEnd(report);
  }

  #subscribe(connection: NatsConnection): void {
    const { beat, claim, report, giveUp, state } = this.#queue.names;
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
    on(beat, (message) => this.#onBeat(decodeBeat(message.string())));
    on(claim, (message) => message.respond(JSON.stringify(this.#onClaim(decodeClaim(message.string())))));
    on(report, (message) => {
      this.#onReport(...decodeReport(message.data));
      message.respond();
    });
    on(giveUp, (message) => this.#onGiveUp(...decodeReport(message.data)));
    on(state, (message) => this.#onCall(...decodeCall(message.data), this.#responderFor(message)));
  }

  #onBeat({ worker, jobs }: Beat): void {
    this.#lastBeatAt = this.options.clock.now();
    for (const job of jobs) this.#sightings.set(job, { worker, at: this.#lastBeatAt });
    this.#reportHealth();
  }

  #onClaim({ worker, job }: Claim): Verdict {
    const remote = this.#out.get(job);
    const now = this.options.clock.now();
    if (!remote) return { do: "drop" };
    if (now < this.#trustedFrom || (this.#workerOf(job) ?? worker) !== worker) return { do: "wait" };
    // The same worker asks again when our verdict was lost. Another one is offered the job when the first is silent.
    if (remote.worker && remote.worker !== worker) {
      this.#end(remote, WORKER_LOST);
      return { do: "drop" };
    }
    remote.worker = worker;
    this.#sightings.set(job, { worker, at: now });
    remote.attempt.onStart();
    return { do: "run", earlierAttempts: remote.attempt.number - 1, alone: remote.attempt.alone };
  }

  /**
   * An outcome counts whoever sends it: a worker that was given up for dead may still be the first to finish. But once
   * state is used, only the outcome of the attempt that has read and written it here counts.
   */
  #onReport({ worker, job, run }: Reporter, report: Report): void {
    const remote = this.#out.get(job);
    if (this.#workerOf(job) === worker) this.#sightings.delete(job);
    if (!remote) {
      if (report.kind === "outcome" && !report.outcome.error && !run) this.#orphaned.keep(job, report.outcome);
    } else if (report.kind === "outcome" && run === remote.calls.run) this.#end(remote, report);
    else if (remote.worker === worker) this.#end(remote, report.kind === "outcome" ? { kind: "abandoned" } : report);
  }

  #onGiveUp({ worker, job }: Reporter, report: Report): void {
    const remote = this.#out.get(job);
    if (remote?.worker === worker && report.kind === "outcome" && report.outcome.error)
      remote.attempt.onGiveUp(report.outcome);
  }

  #onCall(call: RemoteCall, piece: Buffer, respond: Respond): void {
    const remote = this.#out.get(call.job);
    // An attempt that an earlier agent started, and that has not touched state before, can go on once it is ours.
    const isNew = isFirstContact(call);
    if (remote && !remote.worker && isNew) {
      remote.worker = call.worker;
      remote.attempt.onStart();
    }
    if (remote?.worker === call.worker) {
      this.#sightings.set(call.job, { worker: call.worker, at: this.options.clock.now() });
      return remote.calls.onMessage(call, piece, respond);
    }
    const mayYetBeOurs = !remote && isNew && this.options.clock.now() < this.#trustedFrom;
    respond({ do: mayYetBeOurs ? "wait" : "abandon" });
  }

  #responderFor(message: Msg): Respond {
    return (response, rest) => {
      try {
        message.respond(withPiece(response, rest, this.#queue.maxPayload));
      } catch {
        // The call came on a connection that has since been given up. The worker repeats it.
      }
    };
  }

  /** The living worker that has the job. */
  #workerOf(job: string): string | undefined {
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
    for (const job of this.#sightings.keys()) if (!this.#workerOf(job)) this.#sightings.delete(job);
    this.#reportHealth();
    this.#repair();
    this.#callForUrgent();
    // A worker's death otherwise shows when another claims its job, and none does while waiters hold all their slots.
    const all = [...this.#out.values()];
    if (this.options.clock.now() < this.#trustedFrom || !all.some(({ calls }) => calls.isWaiting)) return;
    for (const remote of all) if (remote.worker && !this.#workerOf(remote.id)) this.#end(remote, WORKER_LOST);
  }

  /** Publishes again each job that nobody is running and that the stream does not hold. */
  async #repair(): Promise<void> {
    const { manager, connection, names, fault } = this.#queue;
    if (!manager || !connection || this.#repairing) return;
    const before = this.options.clock.now() - 2 * BEAT_MS;
    const idle = [...this.#out.values()].filter(({ id, publishedAt }) => publishedAt < before && !this.#workerOf(id));
    if (idle.length === 0 && !fault) return;
    this.#repairing = true;
    const info = await manager.streams.info(names.stream, { subjects_filter: `${names.jobs}*` }).catch(() => undefined);
    if (!info || fault) await this.#queue.prepare();
    this.#repairing = false;
    for (const remote of info ? idle : []) {
      if (this.#out.get(remote.id) === remote && !info?.state.subjects?.[names.jobs + remote.id]) this.#publish(remote);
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
