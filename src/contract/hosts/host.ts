import type { Attempt } from "../../engine/types.ts";
import { type FromHost, PROTOCOL_VERSION } from "../../host/protocol.ts";
import { Deadline } from "../../runtime/clock.ts";
import type { Transaction } from "../../transaction/types.ts";
import { type RunnerOptions, timedOut } from "../options.ts";
import type { Exit } from "../process/children.ts";
import { type HostChannel, type HostCommand, openChannel } from "./channel.ts";
import { Deadlines, GRACE_MS, type RunningAttempt } from "./deadlines.ts";
import { LeakWatch } from "./leak-watch.ts";
import { reportOfAnswer, reportsAfterExit } from "./reports.ts";
import { WorkAhead } from "./work-ahead.ts";

/** Loading may take this long, or as long as a transaction if that is longer. */
const LEAST_START_TIMEOUT_MS = 60_000;
/** A host that runs nothing, and for this long starts nothing that it was sent, is reported. */
const STALL_MS = 5000;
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
  readonly #deadlines: Deadlines;
  readonly #leaks: LeakWatch;
  /** These run while it has work, and runs none of it. */
  readonly #stallTimers: Deadline[];
  /** The errors that it reported outside any transaction. A transaction may be waiting for what they cut short. */
  readonly #faults = new Set<string>();
  /** Cancels the wait for its `ready`, or for a last sign of life. */
  #cancelWait: (() => void) | undefined;
  #pipelined = false;
  #stalled = false;
  #lastId = 0;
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
    this.#deadlines = new Deadlines(clock, timeoutMs, this.#running, (running) => this.#timeOut(running));
    this.#leaks = new LeakWatch({ ...options, limitMb: settings.contract_memory_mb, residentMb: child.residentMb });
    const whileIdle = (ms: number, action: () => void) =>
      new Deadline(clock, ms, () => this.#running.size === 0 && this.#ahead.size > 0 && action());
    this.#stallTimers = [
      whileIdle(STALL_MS, () => this.#setStalled(true)),
      whileIdle(timeoutMs && timeoutMs + 2 * GRACE_MS, () => child.kill("stopped responding between transactions")),
    ];
    const startMs = Math.max(LEAST_START_TIMEOUT_MS, timeoutMs);
    this.#cancelWait = clock.after(startMs, () => child.kill(`was not ready after ${startMs / 1000} s`));
    const { num_workers: concurrency, max_log_bytes, max_response_bytes } = settings;
    child.send({ type: "hello", protocol: PROTOCOL_VERSION, concurrency, max_log_bytes, max_response_bytes });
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
      env_vars: transaction.envVars === last?.envVars ? undefined : transaction.envVars,
      secrets: transaction.secrets === last?.secrets ? undefined : transaction.secrets,
    });
    this.#last = { transaction, alone };
    if (this.load === 0) this.#restartStallTimers();
    this.#ahead.add(id, attempt, bytes);
    if (!this.#pipelined) this.#onStart(id);
  }

  flush(): void {
    this.#child.flush();
  }

  recall(): void {
    if (this.#ahead.size > 0) this.#sendRecall();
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
    else if (message.type === "log") this.#onLog(message.id, message.text);
    else if (message.type === "recalled") this.#onRecalled();
    else if (message.type === "retire") this.#onFault(message);
    else if (message.type === "ready") this.#onReady(message);
    else {
      this.#fatal ??= message;
      this.#child.kill(this.#fatal.error);
    }
  }

  #onReady({ protocol, pipelined, files }: FromHost & { type: "ready" }): void {
    if (this.state !== "starting") return;
    if (protocol !== PROTOCOL_VERSION) {
      this.#child.kill(`speaks host protocol ${protocol}, and this agent speaks ${PROTOCOL_VERSION}`);
      return;
    }
    this.#stopWaiting();
    this.state = "ready";
    this.#pipelined = pipelined === true;
    this.#leaks.onLoaded();
    this.#readiness.resolve((files ?? []).map(String));
  }

  #onStart(id: number): void {
    const attempt = this.#ahead.take(id);
    if (!attempt) return;
    this.#running.set(id, { id, attempt, startedAt: this.options.clock.now(), logs: "" });
    this.started++;
    this.#deadlines.watch();
    this.#setStalled(false);
    attempt.onStart();
    if (this.#pipelined) this.options.onRoom();
  }

  #onLog(id: number, text: string): void {
    const running = this.#running.get(id);
    const room = this.options.settings.max_log_bytes + 1 - (running?.logs.length ?? 0);
    if (running && room > 0) running.logs += text.slice(0, room);
  }

  #onAnswer(answer: FromHost & { type: "answer" }): void {
    this.#onStart(answer.id);
    const running = this.#running.get(answer.id);
    if (!running) return;
    this.#running.delete(answer.id);
    this.answered++;
    if (this.#running.size === 0) this.#restartStallTimers();
    const leak = this.state === "ready" && this.#leaks.onAnswer(this.started);
    if (leak) this.retire(leak);
    running.attempt.onEnd(reportOfAnswer(running, answer));
    this.#endIfDrained();
    this.options.onRoom();
  }

  #onRecalled(): void {
    this.#ahead.onRecalled();
    this.#setStalled(false);
    if (this.#ahead.unansweredRecalls === 0) {
      // The process responds, so what is overdue is not being held up by anything else in it.
      for (const running of this.#running.values()) running.proven ||= running.overdue;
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
  }

  #giveUp(running: RunningAttempt, cause: string): void {
    if (running.failure) return;
    running.failure = cause;
    this.options.clock.after(GRACE_MS, () => {
      if (!this.#running.has(running.id)) return;
      running.overdue = true;
      // The reply to a recall is also the sign of life.
      this.#sendRecall();
      this.retire(cause);
    });
  }

  /** A retiring host is never ended under an attempt that still has time: it may be busy with that very one. */
  #endIfDrained(): void {
    if (this.state !== "retiring") return;
    const running = [...this.#running.values()];
    if (!running.every(({ overdue }) => overdue)) return;
    if (this.#ahead.unansweredRecalls === 0) this.stop();
    else if (running.length > 0)
      this.#cancelWait ??= this.options.clock.after(GRACE_MS, () => {
        this.#cancelWait = undefined;
        if ([...this.#running.values()].every(({ overdue }) => overdue)) this.#child.kill("stopped responding");
      });
  }

  #sendRecall(): void {
    this.#child.send({ type: "recall" });
    this.#child.flush();
    this.#ahead.onRecall(this.#lastId);
  }

  #restartStallTimers(): void {
    for (const timer of this.#stallTimers) timer.restart();
  }

  #setStalled(isStalled: boolean): void {
    if (isStalled !== this.#stalled) this.options.onStall(isStalled);
    this.#stalled = isStalled;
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
    for (const timer of this.#stallTimers) timer.stop();
    this.#setStalled(false);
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
