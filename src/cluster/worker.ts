import type { JsMsg } from "@nats-io/jetstream";
import type { NatsConnection } from "@nats-io/transport-node";
import type { Settings } from "../config/settings.ts";
import type { Report, Runner } from "../engine/types.ts";
import type { Emit } from "../observe/events.ts";
import { every, sleep, within } from "../runtime/clock.ts";
import type { AnswerLimits } from "../transaction/answer.ts";
import type { SecretMemory } from "../transaction/secret-memory.ts";
import { AttemptQueue } from "./attempt-queue.ts";
import {
  BEAT_MS,
  type Beat,
  type Claim,
  decodeJob,
  decodeVerdict,
  encodeReportWithin,
  type Reporter,
  type Verdict,
} from "./messages.ts";
import { Queue, type QueueOptions, REQUEST_TIMEOUT_MS } from "./queue.ts";
import { RemoteState } from "./remote-state.ts";
import { runAttempt } from "./run-attempt.ts";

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

/** A job as it came: from the stream or, with no `message`, as the urgent one. */
interface Delivery {
  readonly job: string;
  readonly data: Uint8Array;
  readonly message?: JsMsg;
}

interface HeldJob extends Delivery {
  /** The agent has said that it may run here. */
  allowed: boolean;
  /** Set while it runs. */
  state?: RemoteState | undefined;
  done?: Promise<void>;
}

/** Pulls as many jobs as it has room for, and keeps each until the agent has its outcome. */
export class Worker {
  readonly #name = crypto.randomUUID();
  readonly #queue: Queue;
  readonly #stopping = new AbortController();
  readonly #closed = new AbortController();
  readonly #stopBeating: () => void;
  readonly #held = new Map<string, HeldJob>();
  readonly #pulling: Promise<void>;
  #contract: AttemptQueue;
  #settings: WorkerSettings;
  #onRoom: (() => void) | undefined;
  #reporting = 0;
  #asideUntil = 0;
  #fault: string | undefined;
  /** The job that the agent last called urgent, until this worker has claimed it. */
  #urgent: Delivery | undefined;

  constructor(private readonly options: WorkerOptions) {
    this.#contract = new AttemptQueue(options.runner, () => this.#waiters() > 0);
    this.#settings = options.settings;
    this.#queue = new Queue({
      ...options,
      onConnection: (connection) => this.#subscribe(connection),
      onChange: () => this.#reportHealth(),
    });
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
    [this.#contract, this.#settings] = [new AttemptQueue(runner, () => this.#waiters() > 0), settings];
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
      for await (const message of messages) {
        this.#take({ job: message.subject.slice(this.#queue.names.jobs.length), data: message.data, message });
      }
    };
    try {
      return await within(this.options.clock, PULL_MS + REQUEST_TIMEOUT_MS, takeAll());
    } finally {
      messages.stop();
    }
  }

  #subscribe(connection: NatsConnection): void {
    const { urgent } = this.#queue.names;
    connection.subscribe(`${urgent}*`, {
      callback: (error, { subject, data }) => {
        if (!error) this.#onUrgent({ job: subject.slice(urgent.length), data });
      },
    });
  }

  #onUrgent(urgent: Delivery): void {
    // The agent calls a second time only if no worker has taken the job. This one will not, so its waiters must go.
    if (this.#stopping.signal.aborted && this.#urgent?.job === urgent.job) {
      for (const { state } of this.#held.values()) if (state?.isWaiting) state.isAbandoned = true;
    }
    this.#urgent = urgent;
    this.#takeUrgent();
  }

  /** If waiters hold all the slots, the job that they wait for runs beyond the limit. */
  #takeUrgent(): void {
    const urgent = this.#urgent;
    const waiters = urgent ? this.#waiters() : 0;
    if (!urgent || waiters < this.#settings.num_workers || waiters < this.#held.size - this.#reporting) return;
    if (this.#stopping.signal.aborted) return;
    this.#urgent = undefined;
    this.#take(urgent);
  }

  #waiters(): number {
    let count = 0;
    for (const { state } of this.#held.values()) if (state?.isWaiting) count++;
    return count;
  }

  #take(delivery: Delivery): void {
    const { job, message } = delivery;
    if (this.#stopping.signal.aborted || this.#held.has(job)) {
      message?.nak(this.#held.has(job) ? WAIT_MS : undefined);
      return;
    }
    const held: HeldJob = { ...delivery, allowed: false };
    this.#held.set(job, held);
    held.done = this.#handle(held)
      // Whatever failed, the message is not acknowledged, so JetStream brings it round again.
      .catch(() => {})
      .finally(() => {
        this.#held.delete(job);
        this.#onRoom?.();
        this.#takeUrgent();
        this.#reportLoad();
      });
  }

  async #handle(held: HeldJob): Promise<void> {
    const { job, message } = held;
    const claim = { worker: this.#name, job };
    const reply = await this.#ask(this.#queue.names.claim, JSON.stringify(claim));
    const verdict = reply && decodeVerdict(reply.string());
    if (verdict?.do === "drop") return message?.ack();
    if (verdict?.do !== "run") return message?.nak(WAIT_MS);

    const report = await this.#run(held, claim, verdict);
    const run = held.state?.run;
    held.state = undefined;
    // A beat that named the job now would make the agent take its next attempt for this one.
    held.allowed = report.kind === "outcome";
    this.#reporting++;
    this.#onRoom?.();
    try {
      await this.#report({ ...claim, run }, report);
    } finally {
      this.#reporting--;
      this.#held.delete(job);
    }
    // If the job is to run again, the agent publishes it again.
    message?.ack();
  }

  async #report(reporter: Reporter, report: Report): Promise<void> {
    for (;;) {
      this.#closed.signal.throwIfAborted();
      if (await this.#ask(this.#queue.names.report, encodeReportWithin(this.#queue.maxPayload, reporter, report)))
        return;
      await sleep(this.options.clock, RETRY_MS, this.#closed.signal);
    }
  }

  async #run(held: HeldJob, claim: Claim, verdict: Verdict & { do: "run" }): Promise<Report> {
    if (this.#stopping.signal.aborted) return { kind: "unstarted" };
    const queue = this.#queue;
    const onWait = () => {
      this.#contract.offer();
      this.#takeUrgent();
    };
    held.allowed = true;
    held.state = new RemoteState({ queue, clock: this.options.clock, claim, onWait });
    this.#reportLoad();
    return await runAttempt(decodeJob(held.data), verdict, {
      ...this.options,
      contract: this.#contract,
      state: held.state,
      limits: this.#settings,
      // If this is lost, those who wait for the attempt are released by its report.
      onGiveUp: (outcome) =>
        this.#tell(queue.names.giveUp, encodeReportWithin(queue.maxPayload, claim, { kind: "outcome", outcome })),
    });
  }

  #tell(subject: string, data: string | Uint8Array): void {
    const { connection } = this.#queue;
    if (connection && !connection.isClosed()) connection.publish(subject, data);
  }

  /** Undefined if no agent answers. */
  async #ask(subject: string, data: string | Uint8Array) {
    return await this.#queue.connection?.request(subject, data, { timeout: REQUEST_TIMEOUT_MS }).catch(() => undefined);
  }

  #beat(): void {
    if (!this.#queue.connection) return;
    this.#tell(
      this.#queue.names.beat,
      JSON.stringify({ worker: this.#name, jobs: this.#startedJobs() } satisfies Beat),
    );
    try {
      for (const { message } of this.#held.values()) message?.working();
    } catch {
      // The message came on a connection that has since been given up.
    }
  }

  #startedJobs(): string[] {
    return [...this.#held].filter(([, { allowed }]) => allowed).map(([job]) => job);
  }

  #reportLoad(): void {
    const running = this.#startedJobs().length;
    this.options.emit({ type: "load", running, queued: this.#held.size - running, waiting: this.#waiters() });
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
