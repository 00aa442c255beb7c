import type { StateRequest } from "../transaction/state.ts";
import type { StepReply, StepRequest } from "../transaction/steps.ts";
import type { Outcome, Transaction } from "../transaction/types.ts";
import type { Job } from "./job.ts";
import type { StateSession } from "./state-session.ts";
import type { AttemptTrace } from "./tracer.ts";
import type { Attempt, Caller, Report, Runner } from "./types.ts";

/** Who acts on what a runner says of an attempt. */
export interface AttemptListener {
  onStart(attempt: JobAttempt): void;
  onState(attempt: JobAttempt, request: StateRequest, caller: Caller | undefined): void;
  onStep(attempt: JobAttempt, request: StepRequest, caller: Caller<StepReply>): void;
  waitsForIdleJob(attempt: JobAttempt): boolean;
  onGiveUp(attempt: JobAttempt, outcome: Outcome): void;
  onEnd(attempt: JobAttempt, report: Report): void;
}

/** A runner, with the number of attempts that it holds, and of those among them that have started. */
export interface RunnerLoad {
  readonly runner: Runner;
  sent: number;
  running: number;
}

/** An attempt, with what the engine knows of it. */
export class JobAttempt implements Attempt {
  readonly transaction: Transaction;
  number: number;
  readonly alone: boolean;
  readonly lastEnded: number;
  trace: AttemptTrace | undefined;
  startedAt: number | undefined;
  contractVersion: string | undefined;
  /** The time that it has waited for its turn to use state, once that wait is over. */
  waitedMs = 0;
  /** Made when it first touches state. */
  state: StateSession | undefined;
  /** Why a write that nobody waited for was refused. */
  stateFault: string | undefined;
  /** The last of its steps whose action threw. */
  failedStep: { readonly name: string; readonly reason?: string | undefined } | undefined;
  /** Set once it is given up. It is then shut out of state and steps. */
  failure: Outcome | undefined;
  /** It is void: whatever it reports, its job runs again or is left to Prime. */
  abandoned = false;
  /** A success that came while its writes still waited for their turn. */
  earlyReport: Report | undefined;
  ended = false;

  constructor(
    readonly job: Job,
    readonly holder: RunnerLoad,
    readonly urgent: boolean,
    readonly place: number | undefined,
    readonly hasRetry: boolean,
    private readonly listener: AttemptListener,
  ) {
    this.transaction = job.transaction;
    this.number = job.attempts + 1;
    this.alone = job.suspect;
    this.lastEnded = job.progress?.attempts.at(-1)?.number ?? 0;
    this.trace = job.trace?.attempt(this.number);
  }

  get traceparent(): string | undefined {
    return this.trace?.traceparent;
  }

  onStart(contractVersion?: string): void {
    this.contractVersion = contractVersion;
    this.listener.onStart(this);
  }

  onVersion(contractVersion: string): void {
    this.contractVersion = contractVersion;
  }

  onAdopt(number: number): void {
    [this.number, this.job.attempts, this.trace] = [number, number - 1, this.job.trace?.attempt(number)];
  }

  waitsForIdleJob(): boolean {
    return this.listener.waitsForIdleJob(this);
  }

  useState(request: StateRequest, caller?: Caller): void {
    this.listener.onState(this, request, caller);
  }

  useStep(request: StepRequest, caller: Caller<StepReply>): void {
    this.listener.onStep(this, request, caller);
  }

  onGiveUp(outcome: Outcome, contractVersion?: string): void {
    this.contractVersion ??= contractVersion;
    this.listener.onGiveUp(this, outcome);
  }

  onEnd(report: Report, contractVersion?: string): void {
    this.contractVersion ??= contractVersion;
    this.listener.onEnd(this, report);
  }
}
