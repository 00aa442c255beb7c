// Steps and attempts, as every part sees them: requests, replies, what is stored, and limits.
import { keyFault, type StateReply, type StoredValue } from "./state.ts";

export const STEP_LIMITS = {
  count: 1000,
  /** Once a transaction's stored values take this much, it can begin no more steps. */
  bytes: 32 * 1024 * 1024,
  /** Steps that had begun by then, side by side, are stored up to this much. */
  mostBytes: 64 * 1024 * 1024,
};

/** Of a job's earlier attempts, the latest so many are kept. */
export const MOST_PAST_ATTEMPTS = 100;

// Journals store the next three as JSON.

export interface StoredStep {
  readonly name: string;
  readonly value?: StoredValue | undefined;
  /** The attempt that ran its action, or 0 if that was before an earlier record of the transaction. */
  readonly attempt: number;
  /** Milliseconds since 1970. */
  readonly finishedAt: number;
  readonly durationMs: number;
}

/** An attempt that started, and did not give the job its answer. */
export interface PastAttempt {
  readonly number: number;
  readonly finishedAt: number;
  readonly durationMs: number;
  readonly error: string;
  /** When the next attempt is due. Undefined if this one was cut off through no fault of its own, and does not count. */
  readonly retryAt?: number | undefined;
  /** How many attempts count toward max_attempts, this one included. */
  readonly failures: number;
  /** Whether this attempt or an earlier one touched state. */
  readonly touchedState: boolean;
}

/** What led to a record. Most have none: their first attempt answered, and took no step. */
export interface History {
  /** The number of the last attempt that started. */
  readonly attempt: number;
  readonly attempts: readonly PastAttempt[];
  readonly steps: readonly StoredStep[];
  readonly cancelled?: true | undefined;
}

export type ProgressEntry = { readonly step: StoredStep } | { readonly attempt: PastAttempt };

/** Each may be repeated without harm, also to another agent. */
export type StepRequest =
  | { readonly op: "find"; readonly name: string }
  /** The action has thrown. */
  | { readonly op: "fail"; readonly name: string; readonly reason?: string | undefined }
  | {
      readonly op: "store";
      readonly name: string;
      readonly value?: StoredValue | undefined;
      readonly durationMs: number;
    }
  /** The action has run, and gave a value that cannot be stored. */
  | { readonly op: "lose"; readonly name: string; readonly reason: string };

/** With an `idempotencyKey`, the action is to be called. Otherwise, and without an error, `value` is the stored one. */
export interface StepReply extends StateReply {
  readonly idempotencyKey?: string | undefined;
}

export function stepNameFault(name: unknown): string | undefined {
  return name === "" ? "the name of a step is empty" : keyFault(name, "name of a step");
}

export const TOO_MANY_STEPS = "the transaction is at the limit of 1,000 steps";
export const STEPS_OVER = "the transaction is over, and can no longer use steps";

export function insideStep(what: "state" | "step", name: string): string {
  return `${what} cannot be used inside the action of the step ${JSON.stringify(name)}, because a later attempt would skip it`;
}
