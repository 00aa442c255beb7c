import type { Settings } from "../config/settings.ts";
import type { Emit } from "../observe/events.ts";
import type { Clock } from "../runtime/clock.ts";
import type { FilteredEnvironment } from "../transaction/secret-filter.ts";
import { Secrets } from "../transaction/secrets.ts";
import {
  queuedSizeOf,
  STATE_LIMITS,
  type StateReader,
  type StateReply,
  type StateRequest,
  type StateWrite,
  type StoredValue,
  secretIn,
  TOO_MANY_QUEUED,
  TRANSACTION_OVER,
  withChanges,
} from "../transaction/state.ts";
import type { JobAttempt } from "./attempt.ts";
import type { Job } from "./job.ts";
import { StateOrder } from "./state-order.ts";
import { NO_STATE, requestFault } from "./state-rules.ts";
import { StateSession } from "./state-session.ts";
import type { StateCaller } from "./types.ts";

export interface StateKeeperOptions {
  /** The state as of the last durable record. */
  readonly stored: StateReader | undefined;
  readonly clock: Clock;
  readonly emit: Emit;
  settings(): Pick<Settings, "secret_in_result">;
  /** An attempt has begun to wait. */
  onWait(): void;
  /** An attempt no longer waits: its requests are served, or it is abandoned. */
  onWaitOver(attempt: JobAttempt): void;
  onFatal(error: unknown): void;
}

/** Serves the attempts' requests for state, each in its job's turn. */
export class StateKeeper {
  readonly order: StateOrder;
  /** The time that attempts have waited for their turn, of the waits that are over. */
  waitedMs = 0;
  /** What the jobs that have an outcome, and no durable record yet, have written. The next job need not wait for the disk. */
  readonly #unrecorded = new Map<string, StoredValue | undefined>();
  readonly #latest: StateReader | undefined;
  readonly #waitingSince = new Map<JobAttempt, number>();
  readonly #secrets = new WeakMap<FilteredEnvironment, Secrets>();
  #skippedPlaces = 0;

  constructor(private readonly options: StateKeeperOptions) {
    this.#latest = options.stored && withChanges(options.stored, this.#unrecorded);
    this.order = new StateOrder({
      onTurn: (attempt) => this.#serveQueue(attempt),
      onHopeless: (attempt) => this.#abandon(attempt),
    });
  }

  get sizes() {
    return { inOrder: this.order.size, waiting: this.#waitingSince.size, unrecordedKeys: this.#unrecorded.size };
  }

  /** Somebody else has changed the state, so no host may build on what it has seen. */
  breakPlaces(): void {
    this.#skippedPlaces++;
  }

  /** See `Attempt.place`. With `secret_in_result: block`, a write may be refused for a reason that the host cannot see. */
  placeOf({ keys, arrival }: Job): number | undefined {
    return this.#latest && keys.length === 0 && this.options.settings().secret_in_result === "warn"
      ? arrival + this.#skippedPlaces
      : undefined;
  }

  request(attempt: JobAttempt, request: StateRequest, caller: StateCaller | undefined): void {
    if (attempt.abandoned) return caller?.onReply({ abandon: true });
    if (attempt.failure || attempt.ended) return caller?.onReply({ error: TRANSACTION_OVER });
    if (!this.#latest) return caller?.onReply({ error: NO_STATE });
    const isFirst = !attempt.state;
    const state = attempt.state ?? new StateSession(this.#latest);
    const error =
      requestFault(request, attempt.job.keys) ??
      this.#secretFault(attempt, state, request) ??
      takeRoomInQueue(state, request);
    if (error) {
      if (caller) caller.onReply({ error });
      else attempt.stateFault ??= error;
      return;
    }
    attempt.state = state;
    attempt.job.touchedState = true;
    if (!state.queue) return this.#serve(attempt, state, request, caller);

    state.queue.push({ request, caller });
    if (isFirst) this.order.awaitTurn(attempt);
    if (!this.order.waiting.has(attempt)) return;
    if (!this.#waitingSince.has(attempt)) {
      this.#waitingSince.set(attempt, this.options.clock.now());
      attempt.trace?.onStateWait();
    }
    caller?.onWait();
    this.options.onWait();
  }

  /** The attempt has ended or is given up, so what it still waits for is dropped. */
  dismiss(attempt: JobAttempt): void {
    if (!attempt.state) return;
    this.order.waiting.delete(attempt);
    for (const { caller } of this.#takeQueue(attempt)) caller?.onReply({ error: TRANSACTION_OVER });
  }

  /** The job has its outcome. Later jobs see its writes from now on, and their records follow its own. */
  conclude(job: Job, writes: readonly StateWrite[] | undefined): void {
    if (writes) for (const { key, after } of writes) this.#unrecorded.set(key, after);
    this.order.remove(job);
  }

  /** Every outcome so far is durable. */
  onCommit(): void {
    if (this.#unrecorded.size > 0) this.#unrecorded.clear();
  }

  #serveQueue(attempt: JobAttempt): void {
    const state = attempt.state as StateSession;
    for (const { request, caller } of this.#takeQueue(attempt)) this.#serve(attempt, state, request, caller);
    this.options.onWaitOver(attempt);
  }

  #serve(attempt: JobAttempt, state: StateSession, request: StateRequest, caller: StateCaller | undefined): void {
    let reply: StateReply = { abandon: true };
    try {
      if (!attempt.abandoned) reply = state.serve(request);
    } catch (error) {
      this.options.onFatal(error);
    }
    // "assume" is a read that the host has already served from its cache. The session abandons it if the value was wrong.
    if (request.op === "assume" && reply.abandon && !attempt.abandoned) this.#onWrongValue(attempt);
    else if (reply.abandon) attempt.abandoned = true;
    // Nobody will hear of a refused write that has no caller, or whose attempt has returned, so it fails the attempt.
    if (reply.error && request.op !== "list" && (!caller || attempt.earlyReport)) attempt.stateFault ??= reply.error;
    caller?.onReply(reply);
  }

  /** The job runs again, once. If that does not help, it fails. */
  #onWrongValue(attempt: JobAttempt): void {
    const { job } = attempt;
    const message = "its host gave it a value that the state does not have";
    if (job.misled) attempt.stateFault = message;
    else {
      job.misled = attempt.abandoned = true;
      this.options.emit({
        type: "warning",
        transactionId: job.transaction.transactionId,
        message: `${message}, so it runs again`,
      });
    }
  }

  #abandon(attempt: JobAttempt): void {
    const { transactionId } = attempt.transaction;
    const message =
      "it waits for an earlier transaction that will not run before the stop, so it is left unanswered, to run again";
    this.options.emit({ type: "warning", transactionId, message });
    attempt.abandoned = true;
    for (const { caller } of this.#takeQueue(attempt)) caller?.onReply({ abandon: true });
    this.order.leaveUnrun(attempt.job);
    this.options.onWaitOver(attempt);
  }

  #takeQueue(attempt: JobAttempt) {
    const state = attempt.state as StateSession;
    const since = this.#waitingSince.get(attempt);
    if (since !== undefined) {
      attempt.waitedMs = this.options.clock.now() - since;
      this.waitedMs += attempt.waitedMs;
      this.#waitingSince.delete(attempt);
      attempt.trace?.onStateWaitOver();
    }
    const { queue = [] } = state;
    state.queue = undefined;
    return queue;
  }

  /** State is stored as it is, so a secret in it would be on the disk. */
  #secretFault({ job }: JobAttempt, state: StateSession, request: StateRequest): string | undefined {
    if (request.op !== "set") return undefined;
    const secrets = this.#secrets.get(job.environment) ?? Secrets.of(job.environment.secrets);
    this.#secrets.set(job.environment, secrets);
    const name = secrets.foundIn(request.key) ?? secretIn(request.value, secrets);
    if (name === undefined) return undefined;
    const message = `a write to state holds the value of ${name}, which would be stored as it is`;
    if (this.options.settings().secret_in_result === "block") return `${message}; blocked by secret_in_result`;
    const { transactionId } = job.transaction;
    if (!state.warnedOfSecret)
      this.options.emit({ type: "warning", transactionId, message: `${message}; secret_in_result: block stops this` });
    state.warnedOfSecret = true;
    return undefined;
  }
}

/** Gives an error if there is none. */
function takeRoomInQueue(state: StateSession, request: StateRequest): string | undefined {
  if (!state.queue) return undefined;
  state.queuedBytes += queuedSizeOf(request);
  return state.queuedBytes > STATE_LIMITS.queuedBytes ? TOO_MANY_QUEUED : undefined;
}
