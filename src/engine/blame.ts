import { failure } from "../transaction/answer.ts";
import type { Outcome } from "../transaction/types.ts";
import type { JobAttempt } from "./attempt.ts";
import type { HostLoss, WorkerLoss } from "./types.ts";

/** Nothing shows why a worker fell silent, so a job is failed only when it has lost this many. */
const MOST_WORKERS_LOST = 3;

/**
 * Decides whose fault it was that an attempt was lost. Gives the job's failure if it is to blame. Otherwise the job runs
 * again, and what this loss says about it is noted on it.
 */
export function assignBlame({ job, hasRetry }: JobAttempt, loss: HostLoss | WorkerLoss): Outcome | undefined {
  if (loss.of === "worker") {
    if (++job.workersLost < MOST_WORKERS_LOST) return undefined;
    return failure(`${MOST_WORKERS_LOST} workers died or vanished while running this transaction`);
  }
  // It runs again in a new host whether or not it is blamed, so a likely fault counts, and max_attempts bounds its starts.
  const isLikely = hasRetry && loss.named === "nobody" && loss.company === "finished" && !loss.fromOutside;
  if (isLikely || isProof(loss, job.suspect)) return failure(`the contract ${loss.cause}`, loss.logs);
  if (loss.named === "nobody") job.suspect = true;
  return undefined;
}

function isProof({ named, company, timedOut, fromOutside }: HostLoss, wasSuspect: boolean): boolean {
  if (named !== "nobody") return named === "this";
  // A suspect runs in a new host of its own, so this is the second death with nothing else in common.
  if (wasSuspect) return true;
  if (timedOut) return company !== "running";
  // Being the only one running is no proof in a host that has run others: their leak or timer may have killed it.
  return company === "none" && !fromOutside;
}
