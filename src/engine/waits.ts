import type { Unanswered, Working } from "../observe/events.ts";
import type { Job } from "./job.ts";
import type { JobQueue } from "./job-queue.ts";
import type { Retries } from "./retries.ts";
import type { StateOrder } from "./state-order.ts";

export interface WaitSources {
  readonly queue: JobQueue;
  readonly order: StateOrder;
  readonly retries: Retries;
  readonly now: number;
  /** Why no job may start just now, if that is so. */
  readonly hold: string | undefined;
  readonly hasFreeSlot: boolean;
}

/** Says what a job waits for, to a person. */
export function describeJob(job: Job, sources: WaitSources): Unanswered {
  return {
    transactionId: job.transaction.transactionId,
    ageMs: sources.now - job.acceptedAt,
    attempt: job.attempts + Number(job.attempt?.startedAt !== undefined),
    waitsFor: waitOf(job, sources),
  };
}

/** Undefined unless the contract is working on the job. */
export function workOn({ attempt, transaction }: Job, order: StateOrder, now: number): Working | undefined {
  if (attempt?.startedAt === undefined || attempt.failure || order.waiting.has(attempt)) return undefined;
  const runningMs = now - attempt.startedAt - attempt.waitedMs;
  return { transactionId: transaction.transactionId, attempt: attempt.number, runningMs };
}

function waitOf(job: Job, { queue, order, retries, hold, hasFreeSlot }: WaitSources): string {
  const { attempt, phase } = job;
  const idOf = (other: Job | undefined) => other?.transaction.transactionId;
  if (phase === "recording") return "the journal";
  if (phase === "recorded" || attempt?.failure) return "its code to stop";
  if (phase === "resting") return `its next attempt, in ${Math.ceil(retries.restLeftMs(job) / 1000)} s`;
  if (phase === "blocked") return `${idOf(queue.blockerOf(job))}, which shares an order_by value`;
  if (attempt && order.waiting.has(attempt)) return `${idOf(order.blockerOf(job))}, which may touch the same state`;
  if (attempt?.startedAt !== undefined) return "the contract";
  if (hold) return hold;
  if (job.deliveries === 0 && job.attempts === 0) return "Prime to deliver it again";
  return hasFreeSlot ? "the contract's process to take it" : "a free slot";
}
