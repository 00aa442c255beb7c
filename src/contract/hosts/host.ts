import { type FromHost, PROTOCOL_VERSION } from "../../host/protocol.ts";
import { Deadline } from "../../runtime/clock.ts";
import { failure } from "../../transaction/answer.ts";
import type { Job, Outcome, Transaction } from "../../transaction/types.ts";
import { type RunnerOptions, timedOut } from "../options.ts";
import type { Exit } from "../process/children.ts";
import { type HostChannel, type HostCommand, openChannel } from "./channel.ts";

/** After a timeout, the time to heed the abort, and then the time to show any sign of life. */
const GRACE_MS = 1000;
const LEAST_START_TIMEOUT_MS = 60_000;

/** A job on its way through hosts. */
export interface Ticket {
  readonly job: Job;
  attempts: number;
  /** A host died under it, so it must run with no other beside it. */
  suspect: boolean;
  resolve(outcome: Outcome | undefined): void;
}

export interface HostOptions extends RunnerOptions {
  readonly command: HostCommand;
  /** Once this has aborted, an end is our doing, and no transaction is failed for it. */
  readonly closing: AbortSignal;
  /** It may have room for another ticket. */
  onRoom(): void;
  /** These are to run elsewhere or later, in this order. */
  onReturn(tickets: Ticket[]): void;
}

interface Call {
  readonly ticket: Ticket;
  logs: string;
  dueAt: number;
  timedOut: boolean;
}

/** One long-lived child that speaks the host protocol. It is starting, ready, retiring or gone, in that order. */
export class Host {
  /** Resolves to the files that it loaded, or rejects with why it did not start. */
  readonly ready: Promise<string[]>;
  /** Resolves to why it ended, completing "the contract …", once all its tickets are settled or returned. */
  readonly gone: Promise<string>;
  state: "starting" | "ready" | "retiring" | "gone" = "starting";
  /** Whether it takes more than it runs at once, and tells us when each starts. */
  pipelined = false;
  answered = 0;

  readonly #child: HostChannel;
  readonly #readiness = Promise.withResolvers<string[]>();
  readonly #queued = new Map<number, Ticket>();
  /** In order of their start, and so of their deadlines. */
  readonly #running = new Map<number, Call>();
  readonly #recalls: { lastId: number; done(): void }[] = [];
  /** It holds work or owes us a reply, and has said nothing for too long. */
  readonly #silence: Deadline;
  #cancelTimer: (() => void) | undefined;
  #lastId = 0;
  #last: Transaction | undefined;
  #retiringFor = "";
  /** It was ended with nothing running but calls that had timed out. */
  #drained = false;
  #fatal: { error: string; id?: number | undefined } | undefined;

  constructor(private readonly options: HostOptions) {
    const { command, clock, settings } = options;
    this.#child = openChannel(command, options, (message) => this.#receive(message));
    this.ready = this.#readiness.promise;
    this.gone = this.#child.exited.then((exit) => this.#bury(exit));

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

  /** Whether its ticket must have no company. */
  get isolating(): boolean {
    return (
      this.load === 1 && ([...this.#queued.values()][0] ?? [...this.#running.values()][0]?.ticket)?.suspect === true
    );
  }

  run(ticket: Ticket): void {
    const { transaction } = ticket.job;
    const last = this.pipelined ? this.#last : undefined;
    const id = ++this.#lastId;
    this.#child.send({
      type: "run",
      id,
      transaction_id: transaction.transactionId,
      transaction_json: transaction.transactionJson,
      attempt: ticket.attempts + 1,
      env_vars: transaction.envVars === last?.envVars ? undefined : transaction.envVars,
      secrets: transaction.secrets === last?.secrets ? undefined : transaction.secrets,
    });
    this.#last = transaction;
    if (this.load === 0) this.#silence.restart();
    this.#queued.set(id, ticket);
    if (!this.pipelined) this.#start(id);
  }

  /** Resolves once its unstarted tickets have been returned. */
  async recall(): Promise<void> {
    if (this.#queued.size > 0) await this.#askBack();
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
    const ticket = this.#queued.get(id);
    if (!ticket) return;
    const timeoutMs = this.options.settings.transaction_timeout_seconds * 1000;
    this.#queued.delete(id);
    this.#running.set(id, { ticket, logs: "", dueAt: this.options.clock.now() + timeoutMs, timedOut: false });
    if (timeoutMs > 0) this.#cancelTimer ??= this.options.clock.after(timeoutMs, this.#checkDeadlines);
    ticket.attempts++;
    ticket.job.onStart();
  }

  #log(id: number, text: string): void {
    const call = this.#running.get(id);
    const room = this.options.settings.max_log_bytes + 1 - (call?.logs.length ?? 0);
    if (call && room > 0) call.logs += text.slice(0, room);
  }

  #answer({ id, result_json, output_to_chain, error }: FromHost & { type: "answer" }): void {
    this.#start(id);
    const call = this.#running.get(id);
    if (!call) return;
    this.#running.delete(id);
    this.answered++;
    const { logs } = call;
    const resultJson = result_json ?? "";
    if (call.timedOut) call.ticket.resolve(failure(`the contract ${timedOut(this.options.settings)}`, logs));
    else if (!isJson(resultJson)) call.ticket.resolve(failure("the host's result_json is not JSON", logs));
    else call.ticket.resolve({ resultJson, outputToChain: output_to_chain ?? false, logs, error: error ?? "" });
    if (this.#running.size === 0) this.#silence.restart();
    if (this.state === "retiring") this.#endIfDrained();
    else this.options.onRoom();
  }

  #recalled(): void {
    const recall = this.#recalls.shift();
    if (!recall) return;
    const returned = [...this.#queued].filter(([id]) => id <= recall.lastId);
    for (const [id] of returned) this.#queued.delete(id);
    this.options.onReturn(returned.map(([, ticket]) => ticket));
    recall.done();
    this.#endIfDrained();
  }

  /** One timer serves all calls: it is set for the oldest that has not timed out. */
  #checkDeadlines = (): void => {
    const { clock, settings } = this.options;
    this.#cancelTimer = undefined;
    for (const [id, call] of this.#running) {
      if (call.timedOut) continue;
      const leftMs = call.dueAt - clock.now();
      if (leftMs > 0) {
        this.#cancelTimer = clock.after(leftMs, this.#checkDeadlines);
        return;
      }
      call.timedOut = true;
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
    if ([...this.#running.values()].every((call) => call.timedOut)) {
      this.#drained = true;
      this.#child.kill(this.#retiringFor);
    }
  }

  #stopTimer(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
  }

  /** Fails the culprit, if that is certain, and returns everything else. */
  #bury(exit: Exit): string {
    const cause = this.#fatal?.error ?? exit.killedFor ?? exit.how;
    this.#child.kill(cause);
    this.state = "gone";
    this.#stopTimer();
    this.#silence.stop();
    this.#readiness.reject(new Error(this.#fatal ? cause : `it ${cause}`));

    const named = this.#fatal?.id ?? undefined;
    const alone = this.#running.size === 1;
    const returned: Ticket[] = [];
    for (const [id, { ticket, logs, timedOut: late }] of this.#running) {
      // Being alone is no proof in a host that has run others: their leak or stray timer may be what killed it.
      const proven = alone && (ticket.suspect || this.answered === 0);
      if (this.options.closing.aborted) returned.push(ticket);
      else if (late && (this.#drained || alone))
        ticket.resolve(failure(`the contract ${timedOut(this.options.settings)}`, logs));
      else if (id === named || proven) ticket.resolve(failure(`the contract ${cause}`, logs));
      else {
        ticket.suspect ||= named === undefined || !this.#running.has(named);
        returned.push(ticket);
      }
    }
    this.options.onReturn([...returned, ...this.#queued.values()]);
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
