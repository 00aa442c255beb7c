import type { Emit } from "../observe/events.ts";
import type { Clock } from "../runtime/clock.ts";
import { reasonOf } from "../runtime/errors.ts";
import { sizeOf } from "../transaction/answer.ts";
import { sizeOfWrites } from "../transaction/state.ts";
import type { ProgressEntry } from "../transaction/steps.ts";
import type { Answer } from "../transaction/types.ts";
import type { Job } from "./job.ts";
import type { JobTable } from "./job-table.ts";
import { Progress } from "./progress.ts";
import type { JobRecord, Journal, ProgressWrite } from "./types.ts";

const RETRY_MS = 1000;
/**
 * Under a backlog, commits are this far apart. Nothing is served during one, so a commit for each record would let the
 * disk set the pace of transactions that ask for state one after the other.
 */
const BACKLOG_GAP_MS = 5;

export interface RecorderOptions {
  readonly journal: Journal;
  readonly jobs: JobTable;
  readonly clock: Clock;
  readonly emit: Emit;
  /** Every record so far is durable. */
  onCommit(): void;
  /** The job's record is durable or, with no answer, never will be. */
  onSettled(job: Job, answer: Answer | undefined): void;
  /** It is time to call `commit`. */
  onDue(): void;
  onFatal(error: unknown): void;
}

interface Finished {
  readonly job: Job;
  /** As Prime is sent it. The record's has its secrets taken out. */
  readonly answer: Answer;
  readonly record: JobRecord;
}

export interface CommitWaiter {
  /** The commit has to wait for the disk. */
  onStall?(): void;
  onDone(isDurable: boolean): void;
}

/** Commits records and progress in groups: whatever finished while the last commit was on its way to the disk. */
export class Recorder {
  /** The journal cannot be written just now. The records are kept, and tried again every second. */
  stalled = false;
  /** Roughly the bytes of answers and writes that wait. */
  bytes = 0;
  #pending: Finished[] = [];
  #progress: ProgressWrite[] = [];
  #waiters: CommitWaiter[] = [];
  #givenUp = false;
  #cancelRetry: (() => void) | undefined;
  #committedAt = Number.NEGATIVE_INFINITY;
  #cancelGap: (() => void) | undefined;

  constructor(private readonly options: RecorderOptions) {}

  get isIdle(): boolean {
    return this.#pending.length === 0 && this.#progress.length === 0;
  }

  /** The job has the entry at once, and the journal with the next commit. */
  addProgress(job: Job, entry: ProgressEntry): void {
    job.progress ??= new Progress();
    const bytes = job.progress.add(entry);
    this.options.jobs.grow(job, bytes);
    this.bytes += Math.max(0, bytes);
    this.#progress.push({ transactionId: job.transaction.transactionId, identity: job.content.identity, entry });
    this.options.onDue();
  }

  /** Calls back once all the progress so far is durable, which may be at once. */
  afterCommit(waiter: CommitWaiter): void {
    if (this.#progress.length === 0) return waiter.onDone(!this.#givenUp);
    this.#waiters.push(waiter);
    if (this.stalled) waiter.onStall?.();
  }

  add(finished: Finished): void {
    this.#pending.push(finished);
    this.options.onDue();
    this.bytes += sizeOf(finished.answer) + sizeOfWrites(finished.record.writes);
  }

  /** Commits now, or soon if the last commit was a moment ago. A step's value, for which its attempt waits, is never put off. */
  commitUnderBacklog(): void {
    const { clock, onDue } = this.options;
    const leftMs = this.#committedAt + BACKLOG_GAP_MS - clock.now();
    if (leftMs <= 0 || this.#pending.length === 0 || this.#progress.length > 0) return this.commit();
    this.#cancelGap ??= clock.after(leftMs, () => {
      [this.#cancelGap, this.#committedAt] = [undefined, Number.NEGATIVE_INFINITY];
      onDue();
    });
  }

  commit(): void {
    this.#cancelGap?.();
    this.#cancelGap = undefined;
    if (this.isIdle || this.#cancelRetry) return;
    if (!this.#givenUp) {
      try {
        this.options.journal.append(
          this.#pending.map(({ record }) => record),
          this.#progress,
        );
        this.#committedAt = this.options.clock.now();
        this.options.onCommit();
        if (this.stalled) this.options.emit({ type: "journal.recovered" });
      } catch (error) {
        if ((error as { transient?: boolean }).transient) return this.#stall(error);
        this.giveUp();
        this.options.onFatal(error);
      }
    }
    const [batch, waiters] = [this.#pending, this.#waiters];
    [this.stalled, this.bytes, this.#pending, this.#progress, this.#waiters] = [false, 0, [], [], []];
    const isDurable = !this.#givenUp;
    for (const { job, answer } of batch) this.options.onSettled(job, isDurable ? answer : undefined);
    for (const waiter of waiters) waiter.onDone(isDurable);
  }

  /** The journal is damaged, and is to be left as it is. From now on, a commit discards its records. */
  giveUp(): void {
    this.#givenUp = true;
    this.#stopRetrying();
  }

  /** Makes a last try, without waiting for its time. */
  close(): void {
    this.#stopRetrying();
    this.commit();
    this.giveUp();
  }

  #stopRetrying(): void {
    this.#cancelRetry?.();
    this.#cancelRetry = undefined;
  }

  #stall(error: unknown): void {
    if (!this.stalled) this.options.emit({ type: "journal.stalled", message: reasonOf(error) });
    this.stalled = true;
    for (const waiter of this.#waiters) waiter.onStall?.();
    this.#cancelRetry = this.options.clock.after(RETRY_MS, () => {
      this.#cancelRetry = undefined;
      this.options.onDue();
    });
  }
}
