import type { Emit } from "../../observe/events.ts";
import type { Clock } from "../../runtime/clock.ts";
import { type Beat, TRIAL_JOB } from "../messages.ts";
import type { Queue } from "../queue.ts";
import { explain } from "../remedies.ts";
import { StreamWatch } from "./stream-watch.ts";

/** The most notices in the stream at a time. The other jobs wait here, and num_workers bounds those. */
const MOST_PUBLISHED = 1000;
/** A notice is lost if it has waited this long beside an idle worker, or this much longer than one that was delivered. */
const OVERDUE_MS = 2000;

export interface NoticesOptions {
  readonly queue: Queue;
  readonly clock: Clock;
  readonly emit: Emit;
}

/**
 * Makes sure that a worker hears of each waiting job. JetStream does that as a rule, but is not trusted to: it may lose
 * a notice, or stop delivering. A notice too many does no harm, since only one claim for a job succeeds.
 */
export class Notices {
  /** Why JetStream refuses notices. */
  refusal: string | undefined;
  /** Since when each job has waited. */
  readonly #waiting = new Map<string, number>();
  readonly #unpublished = new Set<string>();
  readonly #publishedAt = new Map<string, number>();
  #newestDeliveredAt = Number.NEGATIVE_INFINITY;
  #consumerCreatedAt: string | undefined;
  readonly #watch: StreamWatch;

  constructor(private readonly options: NoticesOptions) {
    this.#watch = new StreamWatch(options);
  }

  add(job: string): void {
    if (this.#waiting.has(job)) return;
    this.#waiting.set(job, this.options.clock.now());
    this.#unpublished.add(job);
    this.#publishMore();
  }

  remove(job: string): void {
    this.#waiting.delete(job);
    this.#unpublished.delete(job);
    this.#publishedAt.delete(job);
    this.#publishMore();
  }

  /** The stream has brought a worker this notice. */
  onDelivered(job: string): void {
    this.#watch.endBypass();
    this.#newestDeliveredAt = Math.max(this.#newestDeliveredAt, this.#publishedAt.get(job) ?? Number.NEGATIVE_INFINITY);
  }

  /** The jobs that this worker should have been given by now. The agent names them to it directly. */
  overdueFor({ room, idleMs }: Beat, most: number): string[] {
    const now = this.options.clock.now();
    const isKnownStall = this.#watch.wasBypassedWithin(OVERDUE_MS);
    const jobs: string[] = [];
    for (const [job, since] of this.#waiting) {
      if (jobs.length >= Math.min(room, most)) break;
      if (!isKnownStall && Math.min(idleMs, now - since) < OVERDUE_MS) break;
      jobs.push(job);
    }
    if (jobs.length > 0) this.#watch.onBypass();
    return jobs;
  }

  onQueueChange(): void {
    const { createdAt } = this.options.queue;
    if (createdAt === this.#consumerCreatedAt) return;
    this.#consumerCreatedAt = createdAt;
    this.#watch.endBypass();
    for (const job of this.#publishedAt.keys()) this.#unpublish(job);
    this.#publishMore();
  }

  /** Call it every second. */
  repair(): void {
    const overtaken = [...this.#publishedAt].filter(([, at]) => at + OVERDUE_MS < this.#newestDeliveredAt);
    if (overtaken.length > 0) this.#warn(`the NATS queue has passed over ${overtaken.length} job(s); publishing again`);
    for (const [job] of overtaken) this.#unpublish(job);
    this.#publishMore();
    if (this.refusal) this.#publish(TRIAL_JOB);
    this.#watch.review(this.refusal !== undefined);
  }

  #publishMore(): void {
    const { queue, clock } = this.options;
    if (!queue.connection || queue.fault) return;
    for (const job of this.#unpublished) {
      if (this.#publishedAt.size >= MOST_PUBLISHED) return;
      this.#unpublished.delete(job);
      this.#publishedAt.set(job, clock.now());
      this.#publish(job);
    }
  }

  async #publish(job: string): Promise<void> {
    const { queue } = this.options;
    const refusal = await publishNotice(queue, job);
    if (refusal !== false) this.refusal = refusal;
    if (refusal !== undefined) this.#unpublish(job);
  }

  #unpublish(job: string): void {
    if (this.#publishedAt.delete(job)) this.#unpublished.add(job);
  }

  #warn(message: string): void {
    this.options.emit({ type: "warning", message });
  }
}

/** Undefined once the stream has the notice, false if it did not answer, and else why it refused. */
export async function publishNotice(queue: Queue, job: string): Promise<string | false | undefined> {
  const reply = await queue.ask(queue.names.jobs + job, "");
  try {
    if (!reply) return false;
    const { error } = reply.json<{ error?: { description: string } }>();
    return error && `JetStream refuses new jobs: ${explain(error.description)}`;
  } catch {
    return false;
  }
}
