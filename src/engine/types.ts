// What the engine asks of its three neighbours: a runner, a journal and a stream.

import type { Content } from "../transaction/identity.ts";
import type { Sealed } from "../transaction/recorded.ts";
import type { StateReader, StateReply, StateRequest, StateWrite } from "../transaction/state.ts";
import type { History, ProgressEntry, StepReply, StepRequest, StoredStep } from "../transaction/steps.ts";
import type { Answer, Outcome, Transaction } from "../transaction/types.ts";

/** One run of a job, as its runner sees it. Whatever a running attempt may ask of the agent belongs here. */
export interface Attempt {
  readonly transaction: Transaction;
  /** Counts from 1. */
  readonly number: number;
  /** It must have a process to itself, so that a crash can be blamed on it. */
  readonly alone: boolean;
  /** It is the oldest job, and others wait for it, so it must not stand behind work that was sent ahead. */
  readonly urgent: boolean;
  /**
   * Set if it may touch any key, and nothing but its size can refuse a write. Jobs with consecutive places follow each
   * other directly, so a host that runs both knows what the second will read of what the first has left.
   */
  readonly place: number | undefined;
  /** If it fails, its job is tried again. */
  readonly hasRetry: boolean;
  /** The number of its job's last attempt that is known to have ended. An earlier agent may have started a later one. */
  readonly lastEnded: number;
  /** For the contract, if traces are exported. */
  readonly traceparent: string | undefined;
  /** The contract has begun on it. A runner that does not know the contract's version yet gives it at the end. */
  onStart(contractVersion?: string): void;
  /** For a runner that learns the contract's version after the start. */
  onVersion?(contractVersion: string): void;
  /** Before `onStart`: a run that an earlier agent started stands for this attempt, and keeps its own number. */
  onAdopt?(number: number): void;
  /** Whether its turn at the state depends on a job that is not running. */
  waitsForIdleJob?(): boolean;
  /** Requests are served in order. With no caller there is no reply, and a write that is refused fails the attempt. */
  useState(request: StateRequest, caller?: Caller): void;
  /** A value is in the reply only once it is durable. */
  useStep(request: StepRequest, caller: Caller<StepReply>): void;
  /** It has failed for certain, as by a timeout, though its code has not stopped yet. */
  onGiveUp(outcome: Outcome, contractVersion?: string): void;
  /** Called exactly once, and never before `offer` has returned. */
  onEnd(report: Report, contractVersion?: string): void;
}

export interface Caller<Reply = StateReply> {
  /** The reply has to wait for other jobs, or for room on the disk. The time until it comes does not count toward the timeout. */
  onWait(): void;
  onReply(reply: Reply): void;
}

export type StateCaller = Caller;

/** What became of an attempt. A report states facts, and the engine draws the conclusions. */
export type Report =
  /** The contract's code has stopped, with this result. `threw` tells a throw, an exit or a timeout from an error that it returned. */
  | { readonly kind: "outcome"; readonly outcome: Outcome; readonly threw?: boolean | undefined }
  /** The contract never began on it. */
  | { readonly kind: "unstarted" }
  /** It was cut off through no fault of its own: for this cause, or else while it used state. */
  | { readonly kind: "abandoned"; readonly cause?: string }
  | { readonly kind: "lost"; readonly loss: HostLoss | WorkerLoss };

/** The host process ended while the attempt was running in it. */
export interface HostLoss {
  readonly of: "host";
  /** Completes "the contract …". */
  readonly cause: string;
  /** What the attempt had logged by then. */
  readonly logs: string;
  /** Whom the host itself blamed, among the attempts that were running. */
  readonly named: "this" | "another" | "nobody";
  /** The other attempts that the host had: none ever, only finished ones, or some that were still running. */
  readonly company: "none" | "finished" | "running";
  /** The attempt was past its time, in a host that did not respond. */
  readonly timedOut: boolean;
  /** Somebody else sent the signal that ended the host: an operator, or a system that is short of memory. */
  readonly fromOutside: boolean;
}

/** The cluster worker that had the attempt fell silent. */
export interface WorkerLoss {
  readonly of: "worker";
}

/** Runs attempts and reports what happened. It never runs one twice, and never changes their order. */
export interface Runner {
  /** Whether it can be given more than num_workers attempts just now, because it keeps to that limit itself. */
  readonly takesWorkAhead: boolean;
  /** Set by its owner. The runner calls it when an offer that it refused may succeed. */
  onRoom: () => void;
  /** False if it has no process for the attempt just now. It also refuses while a `recall` is under way. */
  offer(attempt: Attempt): boolean;
  /** Sends off what it has accepted, if it collects attempts to save system calls. */
  flush?(): void;
  /** Others wait for this attempt, which it has taken and not started. If they hold all its slots, it starts it anyway. */
  hurry?(attempt: Attempt): void;
  /** Stops a running attempt in the same way as a timeout does. `cause` completes "the contract …". */
  abort(attempt: Attempt, cause: string): void;
  /** The job's record is durable, so whoever still holds its outcome for safety may let go of it. */
  onRecorded?(transaction: Transaction): void;
  /** Soon reports every attempt that has not started as "unstarted". */
  recall(): void;
  /** Ends whatever still runs. Reports that come after this call mean nothing. */
  close(): Promise<void>;
}

/** What the journal keeps of a finished job, with every secret taken out. */
export interface JobRecord extends Sealed {
  readonly envVarsJson: string;
  /** Milliseconds since 1970. */
  readonly finishedAt: number;
  readonly durationMs: number;
  /** Set if the job touched state, or is final for another reason though it failed. A failure has no writes. */
  readonly writes?: readonly StateWrite[] | undefined;
  readonly history?: History | undefined;
  /** Of the code that ran its last attempt. */
  readonly contractVersion?: string | undefined;
  /** The transaction's identity, if the journal has progress of it. The record takes the place of that. */
  readonly progressOf?: string | undefined;
}

/** A record that matters when its transaction comes again. */
export interface FoundRecord extends Sealed {
  /** Set if it is a failure that may run again. Otherwise it is final. */
  readonly stepsToKeep?: readonly StoredStep[] | undefined;
}

/** One more thing to know of a job that has no record yet. */
export interface ProgressWrite {
  readonly transactionId: string;
  readonly identity: string;
  readonly entry: ProgressEntry;
}

export interface Journal {
  /** The state as of the last record. Undefined if this journal keeps neither state nor steps. */
  readonly state?: StateReader | undefined;
  /** The records of that id that are final or have steps, oldest first. */
  recordsOf(transactionId: string): readonly FoundRecord[];
  /** What an earlier agent stored of this transaction, which it did not finish. */
  progressOf?(transactionId: string, content: Content): readonly ProgressEntry[] | undefined;
  /** What became of this transaction, if it touched state and its record has been pruned. */
  prunedOutcome?(transactionId: string, content: Content): "succeeded" | "failed" | undefined;
  /** Stores all of them durably, with their writes, or throws and stores none. An error whose `transient` is true is worth a retry. */
  append(records: readonly JobRecord[], progress: readonly ProgressWrite[]): void;
}

/** The engine's side of one stream. */
export interface Intake {
  /** False if the agent is working on it already, or the stream is ending. */
  accept(transaction: Transaction): boolean;
  /** Undefined while another transaction may be read; else a promise to wait for first. */
  whenRoom(): Promise<void> | undefined;
  /** One answer for each accepted transaction. Ends after `finish` or `abandon`. */
  readonly answers: AsyncIterable<Answer>;
  /** Whether any accepted transaction is unanswered. */
  readonly busy: boolean;
  /** Leaves what has not started to Prime's re-delivery, and ends `answers` once the rest is answered. */
  finish(): void;
  /** After `finish`: stops waiting for running work, which a later stream may claim. Finished answers are still given. */
  handOver(): void;
  /** The stream is gone. Running work goes on, for a later stream to claim. */
  abandon(): void;
}
