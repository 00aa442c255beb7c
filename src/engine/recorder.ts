import type { Emit } from "../observe/events.ts";
import type { Clock } from "../runtime/clock.ts";
import { reasonOf } from "../runtime/errors.ts";
import { sizeOf } from "../transaction/answer.ts";
import { sizeOfWrites } from "../transaction/state.ts";
import type { Answer } from "../transaction/types.ts";
import type { Job } from "./job.ts";
import type { JobRecord, Journal } from "./types.ts";

const RETRY_MS = 1000;

export interface RecorderOptions {
  readonly journal: Journal;
  readonly clock: Clock;
  readonly emit: Emit;
  /** Every record so far is durable. */
  onCommit(): void;
  /** The job's record is durable or, with no answer, never will be. */
  onSettled(job: Job, answer: Answer | undefined): void;
  /** It is time to call `commit` again. */
  onRetry(): void;
  onFatal(error: unknown): void;
}

interface Finished {
  readonly job: Job;
  /** As Prime is sent it. The record's has its secrets taken out. */
  readonly answer: Answer;
  readonly record: JobRecord;
}

/** Commits records in groups: whatever finished while the last commit was on its way to the disk. */
export class Recorder {
  /** The journal cannot be written just now. The records are kept, and tried again every second. */
  stalled = false;
  /** Roughly the bytes of answers and writes that wait. */
  bytes = 0;
  #pending: Finished[] = [];
  #givenUp = false;
  #cancelRetry: (() => void) | undefined;

  constructor(private readonly options: RecorderOptions) {}

  add(finished: Finished): void {
    this.#pending.push(finished);
    this.bytes += sizeOf(finished.answer) + sizeOfWrites(finished.record.writes);
  }

  commit(): void {
    if (this.#pending.length === 0 || this.#cancelRetry) return;
    if (!this.#givenUp) {
      try {
        this.options.journal.append(this.#pending.map(({ record }) => record));
        this.options.onCommit();
        if (this.stalled) this.options.emit({ type: "journal.recovered" });
      } catch (error) {
        if ((error as { transient?: boolean }).transient) return this.#stall(error);
        this.giveUp();
        this.options.onFatal(error);
      }
    }
    const batch = this.#pending;
    [this.stalled, this.bytes, this.#pending] = [false, 0, []];
    const isDurable = !this.#givenUp;
    for (const { job, answer } of batch) this.options.onSettled(job, isDurable ? answer : undefined);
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
    this.#cancelRetry = this.options.clock.after(RETRY_MS, () => {
      this.#cancelRetry = undefined;
      this.options.onRetry();
    });
  }
}
