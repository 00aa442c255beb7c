import type { NatsConnection } from "@nats-io/transport-node";
import type { Settings } from "../config/settings.ts";
import type { Runner } from "../engine/types.ts";
import type { TraceIds } from "../observe/trace-ids.ts";
import type { AnswerLimits } from "../transaction/answer.ts";
import type { SecretMemory } from "../transaction/secret-memory.ts";
import { type BeatReply, type Held, TRIAL_JOB } from "./messages.ts";
import { type ClusterOptions, Queue } from "./queue.ts";
import { BEAT_MS } from "./timing.ts";
import { AgentClient } from "./worker/agent-client.ts";
import { AttemptQueue } from "./worker/attempt-queue.ts";
import { Heartbeat } from "./worker/heartbeat.ts";
import { HeldJob } from "./worker/held-job.ts";
import { Outbox } from "./worker/outbox.ts";
import { Puller } from "./worker/puller.ts";
import { Slots } from "./worker/slots.ts";

/** How long a worker whose contract cannot be started leaves the jobs to others. */
const STAND_ASIDE_MS = 5000;

export type WorkerSettings = AnswerLimits & Pick<Settings, "num_workers">;

export interface WorkerOptions extends ClusterOptions {
  readonly settings: ClusterOptions["settings"] & WorkerSettings;
  readonly runner: Runner;
  readonly secrets: SecretMemory;
  readonly traceIds: TraceIds;
}

/** Takes as many jobs as it has room for, and keeps each until the agent has its outcome. */
export class Worker {
  readonly #stopping = new AbortController();
  readonly #closed = new AbortController();
  readonly #queue: Queue;
  readonly #agent: AgentClient;
  readonly #slots: Slots;
  readonly #outbox: Outbox;
  readonly #heartbeat: Heartbeat;
  readonly #puller: Puller;
  /** From before a reload, until their attempts are over. */
  readonly #oldContracts = new Set<AttemptQueue>();
  #contract: AttemptQueue;
  #settings: WorkerSettings;
  #claims = 0;
  #asideUntil = 0;
  #fault: string | undefined;
  /** The job that the agent last called urgent, until this worker has claimed it. */
  #urgent: string | undefined;

  constructor(private readonly options: WorkerOptions) {
    this.#settings = options.settings;
    this.#slots = new Slots(options.clock, () => this.#settings.num_workers);
    this.#contract = new AttemptQueue(options.runner, () => this.#slots.waiters > 0);
    const queue = new Queue({
      ...options,
      onConnection: (connection) => this.#onConnection(connection),
      onChange: () => this.#reportHealth(),
    });
    [this.#queue, this.#fault] = [queue, queue.fault];
    const agent = new AgentClient({ ...options, queue });
    this.#agent = agent;
    this.#outbox = new Outbox({ ...options, queue, agent, signal: this.#closed.signal });
    this.#heartbeat = new Heartbeat({
      ...options,
      queue,
      agent,
      describe: () => {
        const [phase, room] = [
          this.#stopping.signal.aborted ? ("stopping" as const) : ("working" as const),
          this.#room(),
        ];
        return { phase, held: this.#held(), room, idleMs: this.#slots.idleMs, fault: this.#obstacle() };
      },
      onReply: (reply) => this.#onBeatReply(reply),
      onChange: () => this.#reportHealth(),
    });
    this.#puller = new Puller({
      ...options,
      queue,
      signal: this.#stopping.signal,
      room: () => this.#room(),
      onNotice: (job) => this.#take(job, true),
    });
  }

  /** Gives back what its contract cannot start. */
  standAside(): void {
    this.#asideUntil = this.options.clock.now() + STAND_ASIDE_MS;
    this.#contract.recall();
  }

  /** New jobs go to the new runner at once, and the old one is closed when its own are done. */
  replace(runner: Runner, settings: WorkerSettings): void {
    const old = this.#contract;
    [this.#contract, this.#settings] = [new AttemptQueue(runner, () => this.#slots.waiters > 0), settings];
    this.#oldContracts.add(old);
    old.finish().then(() => this.#oldContracts.delete(old));
  }

  /** Takes no more, and resolves once the agent has the outcome of everything that was running. */
  async finish(): Promise<void> {
    this.#stopping.abort();
    this.#contract.recall();
    await this.#puller.done;
    await Promise.all([...this.#slots.jobs].map(({ done }) => done));
  }

  async close(): Promise<void> {
    this.#stopping.abort();
    this.#closed.abort();
    this.#heartbeat.stop();
    const held = this.#held();
    await Promise.all([this.#contract, ...this.#oldContracts].map((contract) => contract.close()));
    // Their code has stopped by now, so another worker may start these at once.
    this.#heartbeat.sendLast(held);
    this.#outbox.warnOfKept();
    await this.#queue.close();
  }

  #held(): Held[] {
    return [...this.#slots.held, ...this.#outbox.held];
  }

  /** Why it takes no work, in words for the agent. */
  #obstacle(): string | undefined {
    if (this.#stopping.signal.aborted) return "it is stopping";
    if (this.options.clock.now() < this.#asideUntil) return "its contract cannot be started; see its log";
    return this.#queue.refusal ?? this.#heartbeat.fault;
  }

  #room(): number {
    const room = this.#obstacle() || !this.#heartbeat.hearsAgent ? 0 : this.#slots.free;
    this.#slots.noteRoom(room);
    return room;
  }

  #onConnection(connection: NatsConnection): void {
    const { stream, consumer, urgent, claim, report, giveUp, call } = this.#queue.names;
    connection.subscribe(`${urgent}*`, {
      callback: (error, message) => {
        if (!error) this.#onUrgent(message.subject.slice(urgent.length));
      },
    });
    // These are empty and ask for no reply, so they are ignored. They make a missing permission show at once, and
    // again on each connection for as long as it is missing.
    const pulling = [`$JS.API.CONSUMER.MSG.NEXT.${stream}.${consumer}`, `$JS.ACK.${stream}.${consumer}.${TRIAL_JOB}`];
    for (const subject of [claim, report, giveUp, call, ...pulling]) this.#queue.tell(subject);
    this.#heartbeat.beat();
  }

  #onBeatReply(reply: BeatReply): void {
    this.#outbox.onBeatReply(reply);
    for (const { run, cause } of reply.abort)
      for (const job of this.#slots.jobs) if (job.claim.run === run) job.abort(cause);
    for (const job of reply.take) if (this.#room() > 0) this.#take(job, false);
    this.#puller.wake();
  }

  #onUrgent(job: string): void {
    if (job === TRIAL_JOB) return;
    this.#urgent = job;
    this.#takeUrgent();
  }

  /** If waiters hold all the slots, the job that they wait for runs beyond the limit. */
  #takeUrgent(): void {
    const job = this.#urgent;
    if (!job || this.#stopping.signal.aborted || !this.#slots.areAllStuck) return;
    this.#urgent = undefined;
    this.#take(job, false);
  }

  #take(job: string, fromStream: boolean): void {
    const { id } = this.options;
    const held = new HeldJob({
      ...this.options,
      queue: this.#queue,
      agent: this.#agent,
      outbox: this.#outbox,
      claim: { worker: id, job, run: `${id}.${++this.#claims}` },
      fromStream,
      signal: this.#stopping.signal,
      current: () => ({ contract: this.#contract, limits: this.#settings }),
      onStuck: () => {
        this.#contract.offer();
        this.#takeUrgent();
      },
      onPhase: () => this.#onLoadChange(),
    });
    this.#slots.jobs.add(held);
    this.#slots.noteRoom(this.#slots.free);
    held.done.then(() => {
      this.#slots.jobs.delete(held);
      this.#takeUrgent();
      this.#onLoadChange();
    });
  }

  #onLoadChange(): void {
    const queued = this.#slots.count("claiming");
    this.options.emit({ type: "load", running: this.#slots.jobs.size - queued, queued, waiting: this.#slots.waiters });
    if (this.#room() > 0) this.#puller.wake();
  }

  #reportHealth(): void {
    const { settings, emit } = this.options;
    const fault = this.#queue.fault ?? this.#heartbeat.fault;
    const server = settings.cluster_url ?? "";
    if (fault === this.#fault || this.#closed.signal.aborted) return;
    this.#fault = fault;
    if (!fault) return emit({ type: "link.up", server });
    const cause = fault === this.#queue.refusal || fault === this.#heartbeat.fault ? "refused" : "connect";
    emit({ type: "link.down", server, cause, message: fault, failed: true, retryInMs: BEAT_MS });
  }
}
