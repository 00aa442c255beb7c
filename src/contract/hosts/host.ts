import type { Attempt } from "../../engine/types.ts";
import { type FromHost, PROTOCOL_VERSION } from "../../host/protocol.ts";
import { Deadline } from "../../runtime/clock.ts";
import { failure } from "../../transaction/answer.ts";
import type { Outcome, Transaction } from "../../transaction/types.ts";
import { type RunnerOptions, timedOut } from "../options.ts";
import type { Exit } from "../process/children.ts";
import { type HostChannel, type HostCommand, openChannel } from "./channel.ts";

/** After a timeout, the time to heed the abort, and then the time to show any sign of life. */
const GRACE_MS = 1000;
const LEAST_START_TIMEOUT_MS = 60_000;

export interface HostOptions extends RunnerOptions {
  readonly command: HostCommand;
  /** It may have room for another attempt. */
  onRoom(): void;
}

interface Running {
  readonly attempt: Attempt;
  logs: string;
  dueAt: number;
  timedOut: boolean;
}

/** One long-lived child that speaks the host protocol. It is starting, ready, retiring or gone, in that order. */
export class Host {
  /** Resolves to the files that it loaded, or rejects with why it did not start. */
  readonly ready: Promise<string[]>;
  /** Resolves to why it ended, completing "the contract …", once all its attempts are settled or returned. */
  readonly gone: Promise<string>;
  state: "starting" | "ready" | "retiring" | "gone" = "starting";
  /** Whether it takes more than it runs at once, and tells us when each starts. */
  pipelined = false;
  answered = 0;

  readonly #child: HostChannel;
  readonly #readiness = Promise.withResolvers<string[]>();
  readonly #queued = new Map<number, Attempt>();
  /** In order of their start, and so of their deadlines. */
  readonly #running = new Map<number, Running>();
  readonly #recalls: { lastId: number; done(): void }[] = [];
  /** It holds work or owes us a reply, and has said nothing for too long. */
  readonly #silence: Deadline;
  #cancelTimer: (() => void) | undefined;
  #lastId = 0;
  #last: Transaction | undefined;
  #lastWasAlone = false;
  #retiringFor = "";
  /** It was ended with nothing running but attempts that had timed out. */
  #drained = false;
  #fatal: { error: string; id?: number | null | undefined } | undefined;

  constructor(private readonly options: HostOptions) {
    const { command, clock, settings } = options;
    this.#child = openChannel(command, options, (message) => this.#receive(message));
    this.ready = this.#readiness.promise;
    this.gone = this.#child.exited.then((exit) => this.#reportAfterExit(exit));

    const timeoutMs = settings.transaction_timeout_seconds * 1000;
    this.#silence = new Deadline(clock, timeoutMs && timeoutMs + 2 * GRACE_MS, () => {
      if (this.#running.size === 0 && this.#queued.size > 0)
        this.#child.kill("stopped responding between transactions");
    });
    const startMs = Math.max(LEAST_START_TIMEOUT_MS, timeoutMs);
    this.#cancelTimer = clock.after(startMs, () => this.#child.kill(`was not ready after ${startMs / 1000} s`));
    const { num_workers: concurrency, max_log_bytes, max_response_bytes } = settings;
    this.#child.send({ type: "hello", protocol: PROTOCOL_VERSION, concurrency, max_log_bytes, max_response_bytes });
  }

  get load(): number {
    return this.#queued.size + this.#running.size;
  }

  /** Whether attempts are on their way back. */
  get recalling(): boolean {
    return this.#recalls.length > 0 && this.#queued.size > 0;
  }

  accepts({ alone }: Attempt): boolean {
    return this.state === "ready" && (this.load === 0 || !(alone || this.#lastWasAlone));
  }

  flush(): void {
    this.#child.flush();
  }

  run(attempt: Attempt): void {
    const { transaction } = attempt;
    const last = this.pipelined ? this.#last : undefined;
    const id = ++this.#lastId;
    this.#child.send({
      type: "run",
      id,
      transaction_id: transaction.transactionId,
      transaction_json: transaction.transactionJson,
      attempt: attempt.number,
      env_vars: transaction.envVars === last?.envVars ? undefined : transaction.envVars,
      secrets: transaction.secrets === last?.secrets ? undefined : transaction.secrets,
    });
    this.#last = transaction;
    this.#lastWasAlone = attempt.alone;
    if (this.load === 0) this.#silence.restart();
    this.#queued.set(id, attempt);
    if (!this.pipelined) this.#start(id);
  }

  recall(): void {
    if (this.#queued.size > 0) this.#askBack();
  }

  #askBack(): Promise<void> {
    this.#child.send({ type: "recall" });
    return new Promise((done) => this.#recalls.push({ lastId: this.#lastId, done }));
  }

  #receive(message: FromHost): void {
    if (this.state === "gone") return;
    if (message.type === "answer") this.#answer(message);
    else if (message.type === "start") this.#start(message.id);
    else if (message.type === "log") this.#log(message.id, message.text);
    else if (message.type === "recalled") this.#recalled();
    else if (message.type === "retire") this.#retire(message.error);
    else if (message.type === "ready") this.#greet(message);
    else if (message.type === "fatal") {
      this.#fatal ??= message;
      this.#child.kill(this.#fatal.error);
    }
  }

  #greet({ protocol, pipelined, files }: FromHost & { type: "ready" }): void {
    if (this.state !== "starting") return;
    if (protocol !== PROTOCOL_VERSION) {
      this.#child.kill(`speaks host protocol ${protocol}, and this agent speaks ${PROTOCOL_VERSION}`);
      return;
    }
    this.#stopTimer();
    this.state = "ready";
    this.pipelined = pipelined === true;
    this.#readiness.resolve(Array.isArray(files) ? files.map(String) : []);
  }

  #start(id: number): void {
    const attempt = this.#queued.get(id);
    if (!attempt) return;
    const timeoutMs = this.options.settings.transaction_timeout_seconds * 1000;
    this.#queued.delete(id);
    this.#running.set(id, { attempt, logs: "", dueAt: this.options.clock.now() + timeoutMs, timedOut: false });
    if (timeoutMs > 0) this.#cancelTimer ??= this.options.clock.after(timeoutMs, this.#checkDeadlines);
    attempt.onStart();
  }

  #log(id: number, text: string): void {
    const running = this.#running.get(id);
    const room = this.options.settings.max_log_bytes + 1 - (running?.logs.length ?? 0);
    if (running && room > 0) running.logs += text.slice(0, room);
  }

  #answer({ id, result_json, output_to_chain, error }: FromHost & { type: "answer" }): void {
    this.#start(id);
    const running = this.#running.get(id);
    if (!running) return;
    this.#running.delete(id);
    this.answered++;
    const { logs } = running;
    const resultJson = result_json ?? "";
    const report = (outcome: Outcome) => running.attempt.onEnd({ kind: "outcome", outcome });
    if (running.timedOut) report(failure(`the contract ${timedOut(this.options.settings)}`, logs));
    else if (!isJson(resultJson)) report(failure("the host's result_json is not JSON", logs));
    else report({ resultJson, outputToChain: output_to_chain ?? false, logs, error: error ?? "" });
    if (this.#running.size === 0) this.#silence.restart();
    if (this.state === "retiring") this.#endIfDrained();
    else this.options.onRoom();
  }

  #recalled(): void {
    const recall = this.#recalls.shift();
    if (!recall) return;
    const returned = [...this.#queued].filter(([id]) => id <= recall.lastId);
    for (const [id, attempt] of returned) {
      this.#queued.delete(id);
      attempt.onEnd({ kind: "unstarted" });
    }
    this.options.onRoom();
    recall.done();
    this.#endIfDrained();
  }

  /** One timer serves all attempts: it is set for the oldest that has not timed out. */
  #checkDeadlines = (): void => {
    const { clock, settings } = this.options;
    this.#cancelTimer = undefined;
    for (const [id, running] of this.#running) {
      if (running.timedOut) continue;
      const leftMs = running.dueAt - clock.now();
      if (leftMs > 0) {
        this.#cancelTimer = clock.after(leftMs, this.#checkDeadlines);
        return;
      }
      running.timedOut = true;
      this.#child.send({ type: "abort", id });
      clock.after(GRACE_MS, () => this.#running.has(id) && this.#retire(timedOut(settings)));
    }
  };

  /** Lets the other running work finish, for as long as the host still responds, and then ends it. */
  #retire(reason: string): void {
    if (this.state !== "ready" && this.state !== "retiring") return;
    this.state = "retiring";
    this.#retiringFor ||= reason;
    const cancel = this.options.clock.after(GRACE_MS, () => this.#child.kill(`${reason} and stopped responding`));
    this.#askBack().then(cancel);
  }

  #endIfDrained(): void {
    if (this.state !== "retiring" || this.#recalls.length > 0) return;
    if ([...this.#running.values()].every((running) => running.timedOut)) {
      this.#drained = true;
      this.#child.kill(this.#retiringFor);
    }
  }

  #stopTimer(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
  }

  /** Reports on every attempt that it held, and gives the cause of its end. */
  #reportAfterExit(exit: Exit): string {
    const cause = this.#fatal?.error ?? exit.killedFor ?? exit.how;
    this.#child.kill(cause);
    this.state = "gone";
    this.#stopTimer();
    this.#silence.stop();
    this.#readiness.reject(new Error(this.#fatal ? cause : `it ${cause}`));

    const culprit = this.#running.get(this.#fatal?.id ?? 0);
    const company = this.#running.size > 1 ? "running" : this.answered > 0 ? "finished" : "none";
    const late = timedOut(this.options.settings);
    for (const running of this.#running.values()) {
      const { attempt, logs, timedOut } = running;
      const named = culprit ? (culprit === running ? "this" : "another") : "nobody";
      if (timedOut && this.#drained) attempt.onEnd({ kind: "outcome", outcome: failure(`the contract ${late}`, logs) });
      else
        attempt.onEnd({
          kind: "lost",
          loss: {
            of: "host",
            cause: timedOut ? late : cause,
            logs,
            named,
            company,
            timedOut,
            fromOutside: exit.fromOutside,
          },
        });
    }
    for (const attempt of this.#queued.values()) attempt.onEnd({ kind: "unstarted" });
    this.#running.clear();
    this.#queued.clear();
    for (const recall of this.#recalls.splice(0)) recall.done();
    return cause;
  }
}

function isJson(text: string): boolean {
  try {
    if (text !== "") JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}
