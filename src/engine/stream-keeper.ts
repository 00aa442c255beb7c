import type { Settings } from "../config/settings.ts";
import type { Answer } from "../transaction/types.ts";
import type { Admission } from "./admission.ts";
import { Deliveries } from "./deliveries.ts";
import type { Job } from "./job.ts";
import type { JobQueue } from "./job-queue.ts";
import type { JobTable } from "./job-table.ts";
import type { OncePerTurn } from "./once-per-turn.ts";
import { Outbox } from "./outbox.ts";
import type { Recorder } from "./recorder.ts";
import type { Retries } from "./retries.ts";
import type { StateOrder } from "./state-order.ts";
import type { Intake } from "./types.ts";

const BOUNDS = {
  /** Reading pauses at this many unanswered transactions (or twice num_workers), or at this many bytes of them. */
  readAheadCount: 1024,
  readAheadBytes: 32 * 1024 * 1024,
  /** Nothing more is read or started while this many bytes of answers wait for the journal or the stream. */
  unsentBytes: 16 * 1024 * 1024,
};

export interface StreamKeeperOptions {
  readonly jobs: JobTable;
  readonly queue: JobQueue;
  readonly order: StateOrder;
  readonly admission: Admission;
  readonly recorder: Recorder;
  readonly retries: Retries;
  readonly turn: OncePerTurn;
  readonly bounds?: typeof BOUNDS;
  settings(): Pick<Settings, "num_workers">;
  /** The stream is ending or gone, so what a runner holds and has not started must come back. */
  onLeave(): void;
}

/** Joins the jobs to the stream of the moment: how much is read, where answers go, and what is left to Prime's re-delivery. */
export class StreamKeeper {
  isStopping = false;
  readonly #bounds: typeof BOUNDS;
  #stream: Deliveries | undefined;
  /** Whether there may be jobs that the present stream has not delivered. */
  #hasUndelivered = false;

  constructor(private readonly options: StreamKeeperOptions) {
    this.#bounds = options.bounds ?? BOUNDS;
  }

  get sizes() {
    const { unanswered = 0, outbox } = this.#stream ?? {};
    return { unanswered, unsent: outbox?.length ?? 0, unsentBytes: this.#unsentBytes() };
  }

  /** Begins a stream. The one before it must have been abandoned. */
  open(): Intake {
    const { admission, jobs, turn } = this.options;
    const stream = new Deliveries(new Outbox(turn.request), this.isStopping);
    this.#stream = stream;
    const isOpen = () => this.#stream === stream && !stream.finishing;
    const mayRead = () => !isOpen() || this.#hasRoom(stream);
    const handOver = () => {
      if (this.#stream === stream) for (const job of jobs.list()) stream.settle(job);
      turn.request();
    };
    return {
      answers: stream.outbox,
      get busy() {
        return stream.unanswered > 0;
      },
      accept: (transaction) => {
        turn.request();
        return isOpen() && admission.accept(transaction, stream);
      },
      whenRoom: () => (mayRead() ? undefined : turn.until(mayRead)),
      finish: () => {
        if (!isOpen()) return;
        stream.finishing = true;
        for (const job of jobs.list()) job.outlivesRenewal = true;
        this.#leaveUnstarted();
      },
      handOver,
      abandon: () => {
        if (this.#stream !== stream) return;
        handOver();
        this.#stream = undefined;
        this.#hasUndelivered = true;
        stream.outbox.discard();
        this.#leaveUnstarted();
      },
    };
  }

  /** From now on, whatever does not run is dropped, and left to Prime. */
  stop(): void {
    this.isStopping = true;
    if (this.#stream) this.#stream.finishing = true;
    this.#leaveUnstarted();
  }

  /** A stream that is finishing ends once it has all its answers. */
  endIfAnswered(): void {
    if (this.#stream?.finishing && this.#stream.unanswered === 0) this.#stream.outbox.end();
  }

  /** Tells which of the ready jobs are to start. Those that others may be waiting for always are. */
  wantedJobs(isHeld: boolean): (job: Job) => boolean {
    const stream = this.#stream;
    if (!isHeld && !this.#hasUndelivered) return () => true;
    const delivered = isHeld || !stream || stream.finishing ? -1 : stream.newestArrival;
    const through = Math.max(delivered, this.options.order.newestWaiter);
    // One that is kept only for its place waits for its re-delivery: if it failed meanwhile, it would run twice.
    return (job) => job.arrival <= through || (job.attempts > 0 && !isHeld);
  }

  /** The stream is ending or gone, so whatever is not running is left to Prime's re-delivery. */
  #leaveUnstarted(): void {
    const { order, turn } = this.options;
    for (const job of order.newestFirst()) if (job.waitsToRun) this.leaveToPrime(job);
    this.options.onLeave();
    turn.request();
  }

  /** For a job that is not running. It does nothing while the job's stream goes on. */
  leaveToPrime(job: Job): void {
    if (this.#stream?.finishing) this.#stream.settle(job);
    this.#hasUndelivered ||= job.deliveries === 0;
    if (!this.isStopping || !this.options.jobs.has(job)) return;
    this.remove(job);
    this.options.order.leaveUnrun(job);
  }

  /** A job keeps its place across streams for as long as a later one has started, and so may come to wait for it. */
  dropUndelivered(): void {
    const { order } = this.options;
    if (!this.#hasUndelivered || this.isStopping) return;
    for (const job of order.newestFirst()) {
      if (job.attempt || job.attempts > 0) break;
      if (job.deliveries > 0) continue;
      this.remove(job);
      order.remove(job);
    }
    this.#hasUndelivered = order.newestFirst().some(({ deliveries }) => deliveries === 0);
  }

  remove(job: Job, answer?: Answer): void {
    const { jobs, queue, retries } = this.options;
    this.#stream?.settle(job, answer);
    jobs.remove(job);
    queue.remove(job);
    job.trace?.end();
    if (job.phase === "resting") retries.forget(job);
  }

  #unsentBytes(): number {
    return this.options.recorder.bytes + (this.#stream?.outbox.bytes ?? 0);
  }

  /** What everything waits for, if answers come faster than they can leave. */
  backPressure(): string | undefined {
    if (this.options.recorder.stalled) return "the journal";
    return this.#unsentBytes() > this.#bounds.unsentBytes ? "earlier answers to be sent" : undefined;
  }

  #hasRoom({ unanswered, outbox }: Deliveries): boolean {
    const { readAheadCount, readAheadBytes } = this.#bounds;
    const most = Math.max(readAheadCount, 2 * this.options.settings().num_workers);
    return unanswered + outbox.length < most && this.options.jobs.bytes < readAheadBytes && !this.backPressure();
  }
}
