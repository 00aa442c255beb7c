import type { Attempt, Report } from "../../engine/types.ts";
import type { Emit } from "../../observe/events.ts";
import type { Clock } from "../../runtime/clock.ts";
import { failure } from "../../transaction/answer.ts";
import {
  type Claim,
  encodeJob,
  type Grant,
  type Held,
  overMaxPayload,
  pack,
  type Reporter,
  type Verdict,
} from "../messages.ts";
import { isFirstContact, type Respond, ServedCalls } from "../served-calls.ts";
import type { RemoteCall } from "../state-messages.ts";
import { type InheritedAttempt, InheritedAttempts } from "./inherited-attempts.ts";
import type { Notices } from "./notices.ts";
import type { Roster } from "./roster.ts";
import { type SendReceipt, UnrecordedSuccesses } from "./unrecorded-successes.ts";

export interface RemoteAttemptsOptions {
  /** This agent's name. */
  readonly id: string;
  readonly notices: Notices;
  readonly roster: Roster;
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
}

const DROP = pack({ do: "drop" } satisfies Verdict, "");

/** Matches the attempts that the engine has offered with what workers say they hold. */
export class RemoteAttempts {
  readonly #byJob = new Map<string, RemoteAttempt>();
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

  clear(): void {
    this.#byJob.clear();
  }

  reportSilent(): void {
    const { roster, emit } = this.options;
    this.#inherited.forgetSilent((heardAt) => roster.isSilentSince(heardAt));
    for (const remote of [...this.#byJob.values()]) {
      if (!remote.holder || !roster.isSilentSince(remote.holder.heardAt)) continue;
      const { transactionId } = remote.attempt.transaction;
      emit({ type: "warning", transactionId, message: "its worker has fallen silent, and counts as dead" });
      this.#end(remote, { kind: "lost", loss: { of: "worker" } });
    }
  }

  /** A job that is plainly too large need not wait for a claim to find that out. */
  reportOversized(limit: number): void {
    for (const remote of [...this.#byJob.values()]) {
      const { transaction } = remote.attempt;
      if (remote.holder || transaction.transactionJson.length <= limit) continue;
      this.#endOversized(remote, encodeJob(transaction).length, limit);
    }
  }

  /** Gives the encoded verdict. A worker that has not had it asks again, and gets the same. */
  onClaim(claim: Claim, limit: number): Buffer {
    const remote = this.isClaimable(claim.job) ? this.#byJob.get(claim.job) : this.#heardOf(claim);
    if (!remote) return DROP;
    const { transaction, number, alone } = remote.attempt;
    const verdict: Verdict = { do: "run", agent: this.options.id, earlierAttempts: number - 1, alone };
    const data = pack(verdict, encodeJob(transaction));
    if (data.length > limit) {
      this.#endOversized(remote, data.length, limit);
      return DROP;
    }
    if (!remote.holder) this.#start(remote, claim.run);
    return data;
  }

  /** For each entry of a beat. If the worker keeps an outcome, this says what it is to do with that. */
  onHeld(worker: string, { job, run, grant }: Held): "resend" | "forget" | undefined {
    const claim = { worker, job, run };
    if (this.#heardOf(claim)) return "resend";
    if (!grant || this.#unrecorded.has(job, run)) return undefined;
    const inherited = this.#inherit(claim, grant);
    if (!inherited) return "forget";
    this.#placeJob(job);
    return inherited.outcome || this.#inherited.isFull ? undefined : "resend";
  }

  onReport(reporter: Reporter, report: Report, send: SendReceipt): void {
    const { job, run, grant, usedState } = reporter;
    if (this.#unrecorded.has(job, run)) return this.#unrecorded.hold(job, run, send);
    const remote = this.#heardOf(reporter);
    if (remote) {
      // What it read and wrote under an earlier agent is lost.
      const isVoid = report.kind === "outcome" && usedState && remote.calls.run === undefined;
      // Neither a failure nor what depends on this agent's state would be of use to the next agent.
      if (report.kind === "outcome" && !report.outcome.error && !usedState) this.#unrecorded.hold(job, run, send);
      else send({ keep: false });
      return this.#end(remote, isVoid ? { kind: "abandoned" } : report);
    }
    const inherited = this.#inherit(reporter, grant);
    const keep = !!inherited && report.kind === "outcome" && !usedState;
    if (keep) this.#inherited.keepOutcome(inherited, report.outcome);
    else if (inherited) this.#inherited.take(job);
    send({ keep });
    this.#placeJob(job);
  }

  onGiveUp(reporter: Reporter, report: Report): void {
    if (report.kind === "outcome" && report.outcome.error) this.#heardOf(reporter)?.attempt.onGiveUp(report.outcome);
  }

  onCall(call: RemoteCall, piece: Buffer, respond: Respond): void {
    const remote = this.#heardOf(call);
    if (remote) return remote.calls.onMessage(call, piece, respond);
    // An attempt that an earlier agent started, and that has been told nothing of the state, can go on once it is ours.
    respond({ do: !this.#isSettled && isFirstContact(call) ? "wait" : "abandon" });
  }

  /** The attempt that a message is about, if it is still out. */
  #heardOf({ job, run }: Claim): RemoteAttempt | undefined {
    const remote = this.#byJob.get(job);
    if (remote?.holder?.run !== run) return undefined;
    remote.holder.heardAt = this.options.clock.now();
    return remote;
  }

  /** Undefined if it is an attempt of ours that has ended, or if its job has gone on without it. */
  #inherit({ worker, job, run }: Claim, { agent, number }: Grant): InheritedAttempt | undefined {
    const { id, clock } = this.options;
    const inherited =
      agent === id ? undefined : this.#inherited.note({ worker, job, run, number, heardAt: clock.now() });
    const remote = this.#byJob.get(job);
    if (!inherited || !remote || (!remote.holder && remote.attempt.number === 1)) return inherited;
    this.#inherited.take(job);
    return undefined;
  }

  #placeJob(job: string): void {
    const remote = this.#byJob.get(job);
    if (remote) this.#place(remote);
  }

  /** An earlier agent's attempt may stand for a job's first. Any other has to be run. */
  #place(remote: RemoteAttempt): void {
    const { job, attempt, holder } = remote;
    const hasSucceeded = this.#inherited.get(job)?.outcome?.error === "";
    if (holder || !(this.#isSettled || hasSucceeded)) return;
    const inherited = this.#inherited.take(job);
    if (!inherited || attempt.number > 1) return this.options.notices.add(job);
    const { run, outcome } = inherited;
    this.#start(remote, run);
    if (hasSucceeded) this.#unrecorded.hold(job, run);
    if (outcome) queueMicrotask(() => this.#end(remote, { kind: "outcome", outcome }));
  }

  #start(remote: RemoteAttempt, run: string): void {
    remote.holder = { run, heardAt: this.options.clock.now() };
    this.options.notices.remove(remote.job);
    remote.attempt.onStart();
  }

  #endOversized(remote: RemoteAttempt, bytes: number, limit: number): void {
    this.#end(remote, { kind: "outcome", outcome: failure(overMaxPayload("transaction", bytes, limit)) });
  }

  #end(remote: RemoteAttempt, report: Report): void {
    if (this.#byJob.get(remote.job) !== remote) return;
    this.#byJob.delete(remote.job);
    this.options.notices.remove(remote.job);
    remote.attempt.onEnd(report);
  }
}
