import type { Attempt } from "../../engine/types.ts";
import { type FromHost, PROTOCOL_VERSION } from "../../host/protocol.ts";
import { reasonOf } from "../../runtime/errors.ts";
import type { Transaction } from "../../transaction/types.ts";
import { Deadlines } from "../deadlines.ts";
import { type RunnerOptions, timedOut } from "../options.ts";
import type { Exit } from "../process/children.ts";
import { versionOf } from "../version.ts";
import { CallRelay } from "./call-relay.ts";
import { type HostChannel, type HostCommand, openChannel } from "./channel.ts";
import { LeakWatch } from "./leak-watch.ts";
import { givenUpOutcome, type RunningAttempt, reportOfAnswer, reportsAfterExit } from "./reports.ts";
import { StallWatch } from "./stall-watch.ts";
import { WorkAhead } from "./work-ahead.ts";

/** Loading may take this long, or as long as a transaction if that is longer. */
const LEAST_START_TIMEOUT_MS = 60_000;
/** How long an attempt that was given up may take to stop by itself. */
const GRACE_MS = 1000;
/** How long a host may be blocked after a cancel. Another attempt may be what keeps it busy, and then runs again. */
const CANCEL_PATIENCE_MS = 5000;
const MOST_NAMED_FAULTS = 3;

export interface HostOptions extends RunnerOptions {
  readonly command: HostCommand;
  readonly allowsSetUp: boolean;
  /** It may have room for another attempt. */
  onRoom(): void;
  onStall(isStalled: boolean): void;
}

/** One long-lived child that speaks the host protocol. It goes through its states in order, and may skip some. */
export class Host {
  state: "starting" | "ready" | "retiring" | "ending" | "gone" = "starting";
  /** Resolves to the files that it loaded, or rejects with why it did not start. */
  readonly ready: Promise<string[]>;
  /** Resolves once it takes no more work. `cause` completes "the contract …". */
  readonly retired: Promise<{ cause: string; crashed: boolean }>;
  /** Resolves to why it ended, once it has reported on all its attempts. */
  readonly gone: Promise<string>;
  started = 0;
  answered = 0;

  readonly #child: HostChannel;
  readonly #readiness = Promise.withResolvers<string[]>();
  readonly #retirement = Promise.withResolvers<{ cause: string; crashed: boolean }>();
  readonly #ahead = new WorkAhead();
  readonly #running = new Map<number, RunningAttempt>();
  readonly #deadlines: Deadlines<RunningAttempt>;
  readonly #relay: CallRelay;
  readonly #leaks: LeakWatch;
  readonly #stalls: StallWatch;
  /** The errors that it reported outside any transaction. A transaction may be waiting for what they cut short. */
  readonly #faults = new Set<string>();
  /** Cancels the wait for its `ready`, or for a last sign of life. */
  #cancelWait: (() => void) | undefined;
  #version: string | undefined;
  #pipelined = false;
  #cachesState = false;
  /** The attempt that it was told to start beyond its limit, until it does. */
  #hurried: Attempt | undefined;
  #lastId = 0;
  #recallsAnswered = 0;
  #last: { transaction: Transaction; alone: boolean } | undefined;
  #fatal: (FromHost & { type: "fatal" }) | undefined;

  constructor(private readonly options: HostOptions) {
    const { command, clock, settings } = options;
    const child = openChannel(command, options, (message) => this.#receive(message));
    this.#child = child;
    this.ready = this.#readiness.promise;
    this.retired = this.#retirement.promise;
    this.gone = child.exited.then((exit) => this.#onExit(exit));

    const timeoutMs = settings.transaction_timeout_seconds * 1000;
    this.#deadlines = new Deadlines({
      clock,
      timeoutMs,
      running: () => this.#running.values(),
      onTimeout: (running) => this.#timeOut(running),
      onWaitChange: () => {
        this.#stalls.restart();
        this.#endIfDrained();
      },
    });
    this.#relay = new CallRelay({
      deadlines: this.#deadlines,
      clock,
      send: child.send,
      onAbandon: (running) => this.#abandon(running),
    });
    this.#leaks = new LeakWatch({ ...options, limitMb: settings.contract_memory_mb, residentMb: child.residentMb });
    this.#stalls = new StallWatch({
      ...options,
      giveUpMs: timeoutMs && timeoutMs + 2 * GRACE_MS,
      shouldStartWork: () => this.#shouldStartWork(),
      onGiveUp: () => child.kill("stopped responding between transactions"),
    });
    const startMs = Math.max(LEAST_START_TIMEOUT_MS, timeoutMs);
    this.#cancelWait = clock.after(startMs, () => child.kill(`was not ready after ${startMs / 1000} s`));
    const { num_workers: concurrency, max_log_bytes, max_response_bytes } = settings;
    child.send({
      type: "hello",
      protocol: PROTOCOL_VERSION,
      concurrency,
      max_log_bytes,
      max_response_bytes,
      timeout_ms: timeoutMs,
    });
  }

  get load(): number {
    return this.#ahead.size + this.#running.size;
  }

  get takesWorkAhead(): boolean {
    return this.state === "ready" && this.#pipelined && this.#leaks.allowsWorkAhead;
  }

  /** Whether attempts are on their way back. */
  get recalling(): boolean {
    return this.#ahead.unansweredRecalls > 0 && this.#ahead.size > 0;
  }

  /** Whether it runs something, and none of that can go on before another transaction has its outcome. */
  get isParked(): boolean {
    return this.#running.size > 0 && this.#allRunning(({ waits, failure }) => waits > 0 || !!failure);
  }

  accepts(attempt: Attempt): boolean {
    if (this.state !== "ready") return false;
    if (attempt.alone) return this.started === 0 && this.load === 0;
    return this.load === 0 || (!this.#last?.alone && this.#ahead.hasRoomFor(attempt));
  }

  run(attempt: Attempt): void {
    const { transaction, alone } = attempt;
    const last = this.#pipelined ? this.#last?.transaction : undefined;
    const id = ++this.#lastId;
    const bytes = this.#child.send({
      type: "run",
      id,
      transaction_id: transaction.transactionId,
      transaction_json: transaction.transactionJson,
      attempt: attempt.number,
      traceparent: attempt.traceparent,
      env_vars: transaction.envVars === last?.envVars ? undefined : transaction.envVars,
      secrets: transaction.secrets === last?.secrets ? undefined : transaction.secrets,
      place: this.#cachesState && this.#relay.hasUsedState ? attempt.place : undefined,
    });
    this.#last = { transaction, alone };
    if (this.#ahead.size === 0) this.#stalls.restart();
    this.#ahead.add(id, attempt, bytes);
    if (!this.#pipelined) this.#onStart(id);
  }

  flush(): void {
    this.#child.flush();
  }

  recall(): void {
    if (this.#ahead.size === 0) return;
    if (!this.recalling && this.isParked) this.#stalls.restart();
    this.#sendRecall();
  }

  /** See `Runner.hurry`. */
  hurry(attempt: Attempt): void {
    if (this.#hurried === attempt || this.#running.size < this.options.settings.num_workers || !this.isParked) return;
    const id = this.#ahead.idOf(attempt);
    if (id === undefined) return;
    this.#hurried = attempt;
    this.#stalls.restart();
    this.#child.send({ type: "start_now", id });
  }

  /** See `Runner.abort`. */
  abort(attempt: Attempt, cause: string): void {
    const running = [...this.#running.values()].find((one) => one.attempt === attempt);
    if (!running || running.failure) return;
    this.#child.send({ type: "abort", id: running.id, cancelled: true });
    this.#child.flush();
    this.#giveUp(Object.assign(running, { proven: true }), cause);
    const answered = this.#recallsAnswered;
    this.options.clock.after(CANCEL_PATIENCE_MS, () => {
      if (this.#running.has(running.id) && this.#recallsAnswered === answered)
        this.#child.kill("was still blocked after a cancel");
    });
  }

  /** Cuts off the attempts that wait for state, so that it can end. */
  abandonWaiters(): void {
    for (const running of this.#running.values()) if (running.waits > 0) this.#abandon(running);
  }

  /** Takes no more work, lets what is running finish, and then ends. */
  retire(cause: string): void {
    if (this.state === "ready") {
      this.state = "retiring";
      this.#retirement.resolve({ cause, crashed: false });
      this.recall();
    }
    this.#endIfDrained();
  }

  /** Ends it now, with a moment for the contract to clean up. */
  stop(): void {
    if (this.state === "ending" || this.state === "gone") return;
    this.state = "ending";
    this.#child.stop("was stopped");
  }

  #receive(message: FromHost): void {
    if (this.state === "gone") return;
    if (message.type === "answer") this.#onAnswer(message);
    else if (message.type === "start") this.#onStart(message.id);
    else if (message.type === "cached_state") this.#onCachedCalls(message);
    else if (message.type === "state") this.#relay.onStateCall(this.#running.get(message.id), message);
    else if (message.type === "step") this.#relay.onStepCall(this.#running.get(message.id), message);
    else if (message.type === "log") this.#onLog(message.id, message.text);
    else if (message.type === "recalled") this.#onRecalled();
    else if (message.type === "retire") this.#onFault(message);
    else if (message.type === "ready") this.#onReady(message);
    else {
      this.#fatal ??= message;
      this.#child.kill(this.#fatal.error);
    }
  }

  #onReady({ protocol, pipelined, caches_state, files }: FromHost & { type: "ready" }): void {
    if (this.state !== "starting") return;
    if (protocol !== PROTOCOL_VERSION) {
      this.#child.kill(`speaks host protocol ${protocol}, and this agent speaks ${PROTOCOL_VERSION}`);
      return;
    }
    this.#stopWaiting();
    this.state = "ready";
    this.#pipelined = pipelined === true;
    this.#cachesState = caches_state === true;
    this.#leaks.onLoaded();
    this.retired.then(
      this.#leaks.watchWhileIdle(
        () => this.state === "ready" && this.load === 0,
        (leak) => this.retire(leak),
      ),
    );
    const loaded = (files ?? []).map(String);
    this.#version = versionOf([...this.options.namedFiles, ...loaded]);
    this.options.emit({ type: "contract.loaded", version: this.#version });
    this.#readiness.resolve(loaded);
  }

  #onStart(id: number): void {
    const attempt = this.#ahead.take(id);
    if (!attempt) return;
    this.#running.set(id, { id, attempt, dueAt: this.#deadlines.start(), waits: 0, logs: "" });
    this.started++;
    if (this.#hurried === attempt) this.#hurried = undefined;
    this.#stalls.onSignOfLife();
    attempt.onStart(this.#version);
    if (this.#pipelined) this.options.onRoom();
  }

  #onLog(id: number, text: string): void {
    const running = this.#running.get(id);
    const room = this.options.settings.max_log_bytes + 1 - (running?.logs.length ?? 0);
    if (running && room > 0) running.logs += text.slice(0, room);
  }

  #onCachedCalls(message: FromHost & { type: "cached_state" }): void {
    const running = this.#running.get(message.id);
    try {
      if (running) this.#relay.onCachedCalls(running, message);
    } catch (error) {
      this.#child.kill(`broke the host protocol: ${reasonOf(error)}`);
    }
  }

  #onAnswer(answer: FromHost & { type: "answer" }): void {
    this.#onStart(answer.id);
    const running = this.#running.get(answer.id);
    if (!running) return;
    this.#running.delete(answer.id);
    this.answered++;
    if (this.#running.size === 0 || this.#relay.hasUsedState) this.#stalls.restart();
    const leak = this.state === "ready" && this.#leaks.onAnswer(this.started);
    if (leak) this.retire(leak);
    running.attempt.onEnd(reportOfAnswer(running, answer));
    this.#endIfDrained();
    this.options.onRoom();
  }

  #onRecalled(): void {
    this.#ahead.onRecalled();
    this.#recallsAnswered++;
    this.#stalls.onSignOfLife();
    if (this.#ahead.unansweredRecalls === 0) {
      this.#hurried = undefined;
      // The process responds, so what is overdue is not being held up by anything else in it.
      for (const running of this.#running.values()) {
        running.proven ||= running.overdue;
        if (running.failure) running.attempt.onGiveUp(givenUpOutcome(running));
      }
      if (this.state === "retiring") this.#stopWaiting();
    }
    this.#endIfDrained();
    this.options.onRoom();
  }

  #onFault({ error, logs, id }: FromHost & { type: "retire" }): void {
    const running = this.#running.get(id ?? 0);
    if (running) this.#giveUp(Object.assign(running, { proven: true }), error);
    else {
      if (this.#faults.size < MOST_NAMED_FAULTS) this.#faults.add(error.slice(0, 1000));
      this.options.emit({ type: "contract.fault", message: `the contract ${error}${logs ? `\n${logs}` : ""}` });
    }
    this.retire(error);
  }

  #timeOut(running: RunningAttempt): void {
    const cause = timedOut(this.options.settings);
    this.#child.send({ type: "abort", id: running.id });
    this.#giveUp(running, this.#faults.size === 0 ? cause : `${cause}, after it ${[...this.#faults].join(", and ")}`);
    // Others may be waiting for it. But beside other attempts, it is to blame only if the process is not blocked.
    if (this.#running.size > 1) this.#sendRecall();
  }

  #giveUp(running: RunningAttempt, cause: string): void {
    if (running.failure) return;
    running.failure = cause;
    if (running.proven || this.#running.size === 1) running.attempt.onGiveUp(givenUpOutcome(running));
    this.options.clock.after(GRACE_MS, () => {
      if (!this.#running.has(running.id)) return;
      running.overdue = true;
      // The reply to a recall is also the sign of life.
      this.#sendRecall();
      this.retire(cause);
    });
  }

  /** Its code is left waiting for a reply that never comes, and only the end of the process frees its slot. */
  #abandon(running: RunningAttempt): void {
    if (!this.#running.delete(running.id)) return;
    queueMicrotask(() => running.attempt.onEnd({ kind: "abandoned" }));
    this.retire("holds a transaction that has to run again");
  }

  /** A retiring host is never ended under an attempt that still has time: it may be busy with that very one. */
  #endIfDrained(): void {
    if (this.state !== "retiring") return;
    const isStuck = () => this.#allRunning(({ overdue, waits }) => !!overdue || waits > 0);
    if (this.#ahead.unansweredRecalls === 0) {
      if (this.#allRunning(({ overdue }) => !!overdue)) this.stop();
    } else if (isStuck() && !this.#allRunning(({ overdue }) => !overdue)) {
      this.#cancelWait ??= this.options.clock.after(GRACE_MS, () => {
        this.#cancelWait = undefined;
        if (isStuck()) this.#child.kill("stopped responding");
      });
    }
  }

  #allRunning(holds: (running: RunningAttempt) => boolean): boolean {
    for (const running of this.#running.values()) if (!holds(running)) return false;
    return true;
  }

  #shouldStartWork(): boolean {
    const mayStart = this.#running.size < this.options.settings.num_workers || !!this.#hurried || this.recalling;
    return this.#ahead.size > 0 && mayStart && this.#allRunning(({ waits }) => waits > 0);
  }

  #sendRecall(): void {
    this.#child.send({ type: "recall" });
    this.#child.flush();
    this.#ahead.onRecall(this.#lastId);
  }

  #stopWaiting(): void {
    this.#cancelWait?.();
    this.#cancelWait = undefined;
  }

  #onExit(exit: Exit): string {
    const cause = this.#fatal?.error ?? exit.killedFor ?? exit.how;
    this.#child.kill(cause);
    this.state = "gone";
    this.#stopWaiting();
    this.#deadlines.stop();
    this.#stalls.stop();
    this.#readiness.reject(new Error(this.#fatal ? cause : `it ${cause}`, { cause: exit.startError }));
    this.#retirement.resolve({ cause, crashed: true });

    const end = { cause, namedId: this.#fatal?.id, fromOutside: exit.fromOutside, hadAnswered: this.answered > 0 };
    const reports = reportsAfterExit([...this.#running.values()], end);
    this.#running.clear();
    for (const [attempt, report] of reports) attempt.onEnd(report);
    this.#ahead.handBack(this.#lastId);
    return cause;
  }
}
