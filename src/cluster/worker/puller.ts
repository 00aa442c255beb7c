import { type Clock, sleep, within } from "../../runtime/clock.ts";
import type { Queue } from "../queue.ts";
import { REQUEST_TIMEOUT_MS } from "../timing.ts";

const PULL_MS = 1000;
const RETRY_MS = 250;
const PREPARE_AGAIN_MS = 1000;

export interface PullerOptions {
  readonly queue: Queue;
  readonly clock: Clock;
  readonly signal: AbortSignal;
  /** How many jobs the worker would take now. */
  room(): number;
  onNotice(job: string): void;
}

/** Pulls as many notices as the worker has room for, until the signal aborts. */
export class Puller {
  readonly done: Promise<void>;
  #wake: (() => void) | undefined;

  constructor(private readonly options: PullerOptions) {
    options.signal.addEventListener("abort", () => this.wake());
    this.done = this.#pull();
  }

  /** There may be room now. */
  wake(): void {
    this.#wake?.();
  }

  async #pull(): Promise<void> {
    const { queue, clock, signal, room } = this.options;
    while (!signal.aborted) {
      if (queue.fault || !queue.consumer) {
        await queue.prepare();
        if (queue.fault || !queue.consumer) await sleep(clock, queue.connection ? PREPARE_AGAIN_MS : RETRY_MS, signal);
      } else if (room() === 0) {
        const woken = new Promise<void>((resolve) => {
          this.#wake = resolve;
        });
        await within(clock, RETRY_MS, woken);
      } else if (!(await this.#fetch().catch(() => false))) {
        await queue.prepare();
        await sleep(clock, RETRY_MS, signal);
      }
    }
  }

  /** False if JetStream did not answer. */
  async #fetch(): Promise<boolean> {
    const { queue, clock, room, onNotice } = this.options;
    const messages = await queue.consumer?.fetch({
      max_messages: Math.min(room(), queue.mostPulled),
      expires: PULL_MS,
    });
    if (!messages) return false;
    const takeAll = async () => {
      for await (const message of messages) {
        // The room may have gone since the pull, to a job that the agent named or with a stop.
        if (room() === 0) message.nak();
        else {
          // From here on the agent sees to it that the job runs, whatever becomes of this worker.
          message.ack();
          onNotice(message.subject.slice(queue.names.jobs.length));
        }
      }
    };
    try {
      return await within(clock, PULL_MS + REQUEST_TIMEOUT_MS, takeAll());
    } finally {
      messages.stop();
    }
  }
}
