import type { Attempt, Report } from "../../engine/types.ts";
import type { Emit } from "../../observe/events.ts";
import type { Clock } from "../../runtime/clock.ts";
import { failure } from "../../transaction/answer.ts";
import type { RemoteCall } from "../call-messages.ts";
import {
  type Beat,
  type Claim,
  encodeJob,
  type Grant,
  type Held,
  overMaxPayload,
  type PayloadLimit,
  pack,
  type Reporter,
  type Verdict,
} from "../messages.ts";
import { BEAT_MS } from "../timing.ts";
import { type InheritedAttempt, InheritedAttempts } from "./inherited-attempts.ts";
import type { Notices } from "./notices.ts";
import type { Roster } from "./roster.ts";
import { type Respond, ServedCalls, suitsAnyAgent } from "./served-calls.ts";
import type { Transfers } from "./transfers.ts";
import { type SendReceipt, UnrecordedSuccesses } from "./unrecorded-successes.ts";

export interface RemoteAttemptsOptions {
  /** This agent's name. */
  readonly id: string;
  readonly notices: Notices;
  readonly roster: Roster;
  readonly transfers: Transfers;
  readonly clock: Clock;
  readonly emit: Emit;
}

/** An attempt that waits for a worker, or is with one. */
interface RemoteAttempt {
  readonly job: string;
  readonly attempt: Attempt;
  readonly calls: ServedCalls;
  /** Set once, when a worker takes it. Only messages that name this `run` are about this attempt. */
  holder?: { readonly run: string; heardAt: number };
  /** Set once it is to be stopped. */
  abortCause?: string;
  /** At the last beat of its stopping worker, it waited for a job that was not running. */
  wasHeldUp?: boolean;
}

/** How long an earlier agent's attempt may hold a worker's slot for a job that has not come again, while others wait for one. */
const INHERITED_WAIT_MS = 30_000;

const DROP = pack({ do: "drop" } satisfies Verdict, "");

/** Matches the attempts that the engine has offered with what workers say they hold. */
export class RemoteAttempts {
  /** Each job's latest. */
  readonly #byJob = new Map<string, RemoteAttempt>();
  /** Those that workers hold. One that was given up may still be here when its job has another. */
  readonly #byRun = new Map<string, RemoteAttempt>();
  readonly #inherited = new InheritedAttempts();
  readonly #unrecorded = new UnrecordedSuccesses();
  /** Until this is set, any job may be running for an earlier agent, so none starts. */
  #isSettled = false;

  constructor(private readonly options: RemoteAttemptsOptions) {}

  add(job: string, attempt: Attempt): void {
    const remote = { job, attempt, calls: new ServedCalls(attempt) };
    this.#unrecorded.release(job);
    this.#byJob.set(job, remote);
    this.#place(remote);
  }

  settle(): void {
    if (this.#isSettled) return;
    this.#isSettled = true;
    for (const remote of this.#byJob.values()) this.#place(remote);
  }

  isClaimable(job: string): boolean {
    return this.#isSettled && this.#byJob.has(job) && !this.#byJob.get(job)?.holder;
  }

  onRecorded(job: string): void {
    this.#unrecorded.release(job);
  }

  /** A notice that is already published stays in the stream, and its claim is turned down. */
  recall(): void {
    for (const remote of [...this.#byJob.values()]) if (!remote.holder) this.#end(remote, { kind: "unstarted" });
  }

  /** The worker is told in the reply to each of its beats, until it reports. */
  abort(job: string, attempt: Attempt, cause: string): void {
    const remote = this.#byJob.get(job);
    if (remote?.attempt === attempt) remote.abortCause = cause;
  }

  abortCauseOf(run: string): string | undefined {
    return this.#byRun.get(run)?.abortCause;
  }

  /** The agent is stopping. */
  close(): void {
    const count = this.#inherited.countOutcomes((heardAt) => this.options.clock.now() - heardAt > 2 * BEAT_MS);
    const message = `${count} result(s) are lost, since their workers are gone and Prime has not delivered their transactions again; those will run again`;
    if (count > 0) this.options.emit({ type: "warning", message });
    this.#byJob.clear();
    this.#byRun.clear();
  }

  reportSilent(): void {
    const { roster, emit } = this.options;
    this.#inherited.forgetSilent((heardAt) => roster.isSilentSince(heardAt));
    for (const remote of [...this.#byRun.values()]) {
      if (!remote.holder || !roster.isSilentSince(remote.holder.heardAt)) continue;
      const { transactionId } = remote.attempt.transaction;
      emit({ type: "warning", transactionId, message: "its worker has fallen silent, and counts as dead" });
      this.#end(remote, { kind: "lost", loss: { of: "worker" } });
    }
  }

  /** A job that is plainly too large need not wait for a claim to find that out. */
  reportOversized(limit: PayloadLimit): void {
    for (const remote of [...this.#byJob.values()]) {
      const { transaction } = remote.attempt;
      if (remote.holder || transaction.transactionJson.length <= limit.bytes) continue;
      this.#endOversized(remote, encodeJob(transaction).length, limit);
    }
  }

  /** Gives the encoded verdict. A worker that has not had it asks again, and gets the same. */
  onClaim(claim: Claim, limit: PayloadLimit): Buffer {
    const remote = this.isClaimable(claim.job) ? this.#byJob.get(claim.job) : this.#heardOf(claim);
    if (!remote) return DROP;
    const { transaction, number, alone, hasRetry, traceparent } = remote.attempt;
    const verdict: Verdict = {
      do: "run",
      agent: this.options.id,
      earlierAttempts: number - 1,
      alone,
      hasRetry,
      traceparent,
    };
    const data = pack(verdict, encodeJob(transaction));
    if (data.length > limit.bytes) {
      this.#endOversized(remote, data.length, limit);
      return DROP;
    }
    if (!remote.holder) this.#start(remote, claim.run);
    return data;
  }

  /** For each entry of a beat. If the worker keeps an outcome, this says what it is to do with that. */
  onHeld({ worker, phase }: Beat, held: Held): "resend" | "forget" | undefined {
    const { job, run, grant, contractVersion } = held;
    const claim = { worker, job, run };
    const remote = this.#heardOf(claim);
    // A job that is cancelled is recorded before its worker reports.
    if (contractVersion) remote?.attempt.onVersion?.(contractVersion);
    if (phase === "stopped") return void this.#onWorkerStopped(held, remote);
    if (remote && phase === "stopping") this.#releaseIfHeldUp(remote);
    if (remote) return "resend";
    if (!grant || this.#unrecorded.has(job, run)) return undefined;
    const inherited = this.#inherit(claim, grant);
    if (!inherited) return "forget";
    this.#placeJob(job);
    return inherited.ending || this.#inherited.isFull ? undefined : "resend";
  }

  onReport(reporter: Reporter, report: Report, send: SendReceipt): void {
    const { job, run, grant, usedState, contractVersion } = reporter;
    if (this.#unrecorded.has(job, run)) return this.#unrecorded.hold(job, run, send);
    const remote = this.#heardOf(reporter);
    if (remote) {
      // What it read and wrote under an earlier agent is lost.
      const isVoid = report.kind === "outcome" && usedState && !remote.calls.hasServedState;
      // Neither a failure nor what depends on this agent's state would be of use to the next agent.
      if (report.kind === "outcome" && !report.outcome.error && !usedState) this.#unrecorded.hold(job, run, send);
      else send({ keep: false });
      return this.#end(remote, isVoid ? { kind: "abandoned" } : report, contractVersion);
    }
    const inherited = grant && this.#inherit(reporter, grant);
    const keep = !!inherited && report.kind === "outcome" && !usedState;
    if (keep) this.#inherited.keepOutcome(inherited, report, contractVersion);
    else if (inherited) this.#inherited.take(job);
    send({ keep });
    this.#placeJob(job);
  }

  onGiveUp(reporter: Reporter, report: Report): void {
    if (report.kind === "outcome" && report.outcome.error)
      this.#heardOf(reporter)?.attempt.onGiveUp(report.outcome, reporter.contractVersion);
  }

  onPiece(run: string): void {
    this.#heardOf({ run });
  }

  onCall(call: RemoteCall, request: Buffer, respond: Respond): void {
    const remote = this.#heardOf(call);
    if (remote) return remote.calls.onMessage(call, request, respond);
    respond({ do: suitsAnyAgent(call) && this.#mayBecomeOurs(call) ? "wait" : "abandon" });
  }

  /** A stop must not wait for a job that is not running. One that is only on its way to a worker gets a beat's time. */
  #releaseIfHeldUp(remote: RemoteAttempt): void {
    const isHeldUp = remote.attempt.waitsForIdleJob?.() ?? false;
    if (isHeldUp && remote.wasHeldUp) remote.calls.abandonWait();
    remote.wasHeldUp = isHeldUp;
  }

  /** The worker has said so itself, so this does not count as a death. */
  #onWorkerStopped({ job, run, grant }: Held, remote: RemoteAttempt | undefined): void {
    const inherited = this.#inherited.get(job);
    if (inherited?.run === run) inherited.heardAt = Number.NEGATIVE_INFINITY;
    if (remote)
      this.#end(remote, grant ? { kind: "abandoned", cause: "its worker was stopped" } : { kind: "unstarted" });
  }

  /** An attempt that an earlier agent started can go on once the engine has offered its job. */
  #mayBecomeOurs({ job, run }: Claim): boolean {
    const inherited = this.#inherited.get(job);
    if (inherited?.run !== run) return !this.#isSettled;
    const now = this.options.clock.now();
    inherited.callWaitsSince ??= now;
    const isInTheWay = () => [...this.#byJob.values()].some(({ holder }) => !holder);
    return now - inherited.callWaitsSince < INHERITED_WAIT_MS || !isInTheWay();
  }

  /** The attempt that a message is about, if it is still out. */
  #heardOf({ run }: Pick<Claim, "run">): RemoteAttempt | undefined {
    const remote = this.#byRun.get(run);
    if (!remote?.holder) return undefined;
    remote.holder.heardAt = this.options.clock.now();
    return remote;
  }

  /** Undefined if it is an attempt of ours that has ended, or if its job has gone on without it. */
  #inherit({ worker, job, run }: Claim, { agent, number }: Grant): InheritedAttempt | undefined {
    const { id, clock } = this.options;
    const inherited =
      agent === id ? undefined : this.#inherited.note({ worker, job, run, number, heardAt: clock.now() });
    const remote = this.#byJob.get(job);
    if (!inherited || !remote || (!remote.holder && number > remote.attempt.lastEnded)) return inherited;
    this.#inherited.take(job);
    return undefined;
  }

  #placeJob(job: string): void {
    const remote = this.#byJob.get(job);
    if (remote) this.#place(remote);
  }

  /** An earlier agent's attempt stands for the one that is offered, unless the journal has its end already. */
  #place(remote: RemoteAttempt): void {
    const { job, attempt, holder } = remote;
    const hasSucceeded = this.#inherited.get(job)?.ending?.report.outcome.error === "";
    if (holder || !(this.#isSettled || hasSucceeded)) return;
    const inherited = this.#inherited.take(job);
    if (!inherited || inherited.number <= attempt.lastEnded) return this.options.notices.add(job);
    const { run, number, ending } = inherited;
    attempt.onAdopt?.(number);
    this.#start(remote, run);
    if (hasSucceeded) this.#unrecorded.hold(job, run);
    if (ending) queueMicrotask(() => this.#end(remote, ending.report, ending.contractVersion));
  }

  #start(remote: RemoteAttempt, run: string): void {
    remote.holder = { run, heardAt: this.options.clock.now() };
    this.#byRun.set(run, remote);
    this.options.notices.remove(remote.job);
    remote.attempt.onStart();
  }

  #endOversized(remote: RemoteAttempt, bytes: number, limit: PayloadLimit): void {
    this.#end(remote, { kind: "outcome", outcome: failure(overMaxPayload("transaction", bytes, limit)) });
  }

  #end(remote: RemoteAttempt, report: Report, contractVersion?: string): void {
    const { job, holder } = remote;
    const isLatest = this.#byJob.get(job) === remote;
    if (holder ? !this.#byRun.delete(holder.run) : !isLatest) return;
    if (holder) this.options.transfers.forget(holder.run);
    if (isLatest) {
      this.#byJob.delete(job);
      this.options.notices.remove(job);
    }
    remote.attempt.onEnd(report, contractVersion);
  }
}
