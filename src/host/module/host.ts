// Runs in the child process of a `module` contract.
import { AsyncLocalStorage } from "node:async_hooks";
import type { ProcessTransaction } from "../../contract/types.ts";
import { writeAll } from "../../runtime/output.ts";
import type { ChannelReading, HostRuntime } from "../../runtime/runtime.ts";
import { failure, tooLarge } from "../../transaction/answer.ts";
import { outcomeOf } from "../../transaction/result.ts";
import type { Outcome, Variables } from "../../transaction/types.ts";
import { lineReader } from "../lines.ts";
import {
  FROM_HOST_DESCRIPTOR,
  type FromHost,
  type Hello,
  PROTOCOL_VERSION,
  type RunMessage,
  TO_HOST_DESCRIPTOR,
  type ToHost,
} from "../protocol.ts";
import { parseShortRun, shortAnswer, shortStart } from "../short-lines.ts";
import { Attempt, Context } from "./attempt.ts";
import { captureOutput } from "./capture-output.ts";
import { describeLoadError, messageOf, traceOf } from "./errors.ts";
import { ExitCalled, type Fault, interceptFaults } from "./faults.ts";
import { shutDown } from "./shutdown.ts";
import { StateCache } from "./state-cache.ts";
import { watchForStuckAttempts } from "./stuck-attempts.ts";

/** How long what process.exit has thrown may take to surface in the transaction that it really belongs to. */
const UNWINDING_MS = 100;
const MOST_REPORTED_FAULTS = 100;
const LONGEST_FAULT = 64 * 1024;
/** For this long, one quick attempt follows another without a turn of the event loop, which costs a third of each. */
const BURST_MS = 0.25;

// Taken now, since a contract may replace them.
const { stringify, parse } = JSON;
const nextTurn = setImmediate;
const later = setTimeout;
const { nextTick } = process;
const now = performance.now.bind(performance);

export async function serveModule(runtime: HostRuntime, path: string): Promise<void> {
  await new ModuleHost().serve(runtime, path);
}

class ModuleHost {
  readonly #current = new AsyncLocalStorage<Attempt | undefined>();
  readonly #running = new Map<number, Attempt>();
  readonly #exits = interceptFaults((fault) => this.#onFault(fault), Attempt.takeUnhandled);
  /** After the first one, nothing more is started. */
  readonly #faults: string[] = [];
  #queue: RunMessage[] = [];
  #unsent = "";
  #turnDue = false;
  #burstEndsAt = 0;
  /** The first in the queue is to start even beyond the limit. */
  #isHurried = false;
  #lastStarted: Attempt | undefined;
  #channel: ChannelReading | undefined;
  #contract: ProcessTransaction | undefined;
  #hello: Hello | undefined;
  #envVars: Variables = {};
  #secrets: Variables = {};

  async serve(runtime: HostRuntime, path: string): Promise<void> {
    const onLine = (line: string) => this.#receive(parseShortRun(line) ?? parse(line));
    const onData = lineReader({ maxBytes: Number.POSITIVE_INFINITY, onLine, onOverflow() {} });
    this.#channel = await runtime.readChannel(TO_HOST_DESCRIPTOR, onData);
    this.#channel.done.then(() => {
      this.#queue = [];
      shutDown(this.#exits, this.#faults.length > 0 ? 2 : 1);
    });

    captureOutput(
      (text) => this.#log(this.#current.getStore(), text),
      () => this.#running.get(this.#current.getStore()?.message.id ?? 0),
    );
    try {
      const { exported, files } = await runtime.importContract(path);
      this.#contract = entryOf(exported);
      const ownFiles = [path, ...files.filter((file) => !file.includes("node_modules"))];
      this.#send({
        type: "ready",
        protocol: PROTOCOL_VERSION,
        pipelined: true,
        caches_state: true,
        short_lines: true,
        files: ownFiles,
      });
    } catch (error) {
      this.#failToLoad(describeLoadError(error));
    }
  }

  #receive(message: ToHost): void {
    if (message.type === "run") {
      this.#envVars = message.env_vars ??= this.#envVars;
      this.#secrets = message.secrets ??= this.#secrets;
      this.#queue.push(message);
      this.#scheduleTurn();
    } else if (message.type === "reply") {
      this.#running.get(message.id)?.onReply(message);
    } else if (message.type === "start_now") {
      const index = this.#queue.findIndex(({ id }) => id === message.id);
      this.#isHurried = index >= 0;
      if (index >= 0) this.#queue.unshift(...this.#queue.splice(index, 1));
      this.#scheduleTurn();
    } else if (message.type === "hello") {
      this.#hello = message;
    } else if (message.type === "recall") {
      [this.#queue, this.#isHurried] = [[], false];
      this.#send({ type: "recalled" });
    } else if (message.type === "abort") {
      const attempt = this.#running.get(message.id);
      const reason = message.cancelled
        ? new DOMException("the transaction was cancelled", "AbortError")
        : new DOMException("the transaction timed out", "TimeoutError");
      attempt?.cache?.break();
      if (attempt) this.#current.run(attempt, () => attempt.controller.abort(reason));
    }
  }

  #scheduleTurn(): void {
    if (this.#turnDue) return;
    this.#turnDue = true;
    this.#current.run(undefined, nextTurn, this.#turn);
  }

  /** A recall is read before each turn. */
  #turn = (): void => {
    this.#turnDue = false;
    this.#burstEndsAt = now() + BURST_MS;
    this.#startNext();
  };

  /**
   * The agent is told first, in one write with the last answer: whatever this attempt does to the process, the agent knows
   * that it began, and no finished one is lost.
   */
  #startNext = (): void => {
    const hasRoom = this.#isHurried || this.#running.size < (this.#hello?.concurrency ?? 0);
    const message = hasRoom && this.#faults.length === 0 ? this.#queue.shift() : undefined;
    this.#isHurried = false;
    if (message) this.#unsent += shortStart(message.id);
    this.#send(undefined);
    if (!message) return;
    const attempt = new Attempt(message, this.#cacheFor(message), this.#sendCall);
    this.#lastStarted = attempt.cache && attempt;
    this.#running.set(message.id, attempt);
    if (this.#queue.length > 0) this.#scheduleTurn();
    this.#current.run(attempt, this.#run, attempt);
  };

  #cacheFor({ place }: RunMessage): StateCache | undefined {
    if (place === undefined) return undefined;
    const last = this.#lastStarted;
    return last?.message.place === place - 1 && !last.cache?.isBroken ? last.cache : new StateCache();
  }

  /** What the cache has served is followed at once by a call or an answer, and goes out in one write with that. */
  #sendCall = (message: FromHost): void => {
    if (message.type === "cached_state") this.#unsent += `${stringify(message)}\n`;
    else this.#send(message);
  };

  #run = async (attempt: Attempt): Promise<void> => {
    const { transaction_json, env_vars, secrets } = attempt.message;
    let outcome: Outcome;
    let threw = false;
    try {
      const contract = this.#contract as ProcessTransaction;
      const result = await contract(transaction_json, { ...env_vars }, { ...secrets }, new Context(attempt));
      outcome = outcomeOf(result, "outputToChain");
      if (!outcome.error && attempt.makesCalls) await attempt.completeCalls();
    } catch (error) {
      threw = true;
      // It may be tried again, and the attempts behind it would then not have their turn yet.
      attempt.cache?.break();
      outcome = failure(messageOf(error), error instanceof ExitCalled ? "" : traceOf(error));
      if (error instanceof ExitCalled) this.#onUnwound(attempt, error);
    }
    if (outcome.error && attempt.makesCalls) await attempt.closeSteps();
    if (attempt.suspicion) this.#settleSuspicion(attempt);
    if (outcome.logs) this.#log(attempt, outcome.logs);
    this.#answer(attempt, attempt.failure ? failure(`the contract ${attempt.failure}`) : outcome, threw);
  };

  #answer(attempt: Attempt, outcome: Outcome, threw: boolean): void {
    const { id } = attempt.message;
    const hello = this.#hello as Hello;
    attempt.end(outcome, hello);
    this.#unsent += answerLine(id, outcome, threw, hello.max_response_bytes);
    this.#running.delete(id);
    // The answer may wait for the next start only if no other attempt can crash or block the process before that.
    if (this.#running.size > 0 || this.#queue.length === 0) this.#send(undefined);
    else if (!outcome.error && now() < this.#burstEndsAt) this.#current.run(undefined, nextTick, this.#startNext);
    if (this.#queue.length > 0) this.#scheduleTurn();
  }

  /** Sends logs at once, so that they survive a crash or an endless loop. False if they belong to no running attempt. */
  #log(attempt: Attempt | undefined, text: string): boolean {
    if (!attempt || !this.#running.has(attempt.message.id)) return false;
    const room = (this.#hello?.max_log_bytes ?? 0) + 1 - attempt.loggedLength;
    attempt.loggedLength += text.length;
    if (room > 0) this.#send({ type: "log", id: attempt.message.id, text: text.slice(0, room) });
    return true;
  }

  /** The process can no longer be trusted with new work, but what is running in it may finish. */
  #onFault({ cause, trace, blame, thrown }: Fault): void {
    const error = cause.slice(0, LONGEST_FAULT);
    if (!this.#contract) this.#failToLoad(error);
    if (this.#faults.length === 0) this.#watchForStuckAttempts();
    const isReported = this.#faults.length < MOST_REPORTED_FAULTS;
    if (isReported) this.#faults.push(error);

    const attempt = this.#running.get(this.#current.getStore()?.message.id ?? 0);
    const isAlone = this.#running.size === 1;
    if (!attempt || !thrown || (blame !== "its context" && !isAlone)) {
      if (isReported) this.#send({ type: "retire", error, logs: trace.slice(0, LONGEST_FAULT) });
    } else if (isAlone) {
      // With nobody to spare, the call does what it says, so that no `catch` can carry on after it.
      this.#blame(attempt, error, trace);
      this.#exits.now(1);
    } else {
      // A queue that transactions share runs each job in the context of whoever started the queue.
      attempt.suspicion ??= { error, trace, thrown };
      later(() => this.#settleSuspicion(attempt), UNWINDING_MS);
    }
  }

  /** An attempt that is ended by the throw of a process.exit has made that call, whatever its context was. */
  #onUnwound(attempt: Attempt, thrown: ExitCalled): void {
    const suspect = [...this.#running.values()].find(({ suspicion }) => suspicion?.thrown === thrown);
    if (suspect && suspect !== attempt) [attempt.suspicion, suspect.suspicion] = [suspect.suspicion, undefined];
  }

  #settleSuspicion(attempt: Attempt): void {
    const { suspicion } = attempt;
    attempt.suspicion = undefined;
    if (suspicion) this.#blame(attempt, suspicion.error, suspicion.trace);
  }

  #blame(attempt: Attempt, error: string, trace: string): void {
    this.#log(attempt, trace);
    attempt.failure ??= error;
    attempt.cache?.break();
    this.#send({ type: "retire", error, id: attempt.message.id });
  }

  #watchForStuckAttempts(): void {
    this.#channel?.unref();
    watchForStuckAttempts(this.#running, (id) => {
      const error = `never finished, after it ${[...new Set(this.#faults)].slice(0, 3).join(", and ")}`;
      this.#send({ type: "retire", error, id });
    });
  }

  #failToLoad(error: string): never {
    this.#send({ type: "fatal", error: error.slice(0, LONGEST_FAULT) });
    return this.#exits.now(1);
  }

  #send(message: FromHost | undefined): void {
    const text = message ? `${this.#unsent}${stringify(message)}\n` : this.#unsent;
    this.#unsent = "";
    if (!writeAll(FROM_HOST_DESCRIPTOR, text)) process.kill(process.pid, "SIGKILL");
  }
}

function answerLine(id: number, outcome: Outcome, threw: boolean, limit: number): string {
  let { resultJson, outputToChain, error } = outcome;
  const short = !threw && resultJson.length <= limit && shortAnswer(id, outcome);
  if (short) return short;
  if (resultJson.length > limit) {
    error ||= tooLarge(Buffer.byteLength(resultJson), limit);
    [resultJson, outputToChain] = ["", false];
  }
  const answer = { result_json: resultJson, output_to_chain: outputToChain, error: error.slice(0, limit + 1) };
  return `${stringify({ type: "answer", id, ...answer, threw: threw || undefined } satisfies FromHost)}\n`;
}

/** A CommonJS module's exports stand under `default`. */
function entryOf(exported: unknown): ProcessTransaction {
  const holders = [exported, Object(exported).default].map(Object);
  const candidates = ["processTransaction", "process", "default"].flatMap((name) =>
    holders.map((holder) => holder[name]),
  );
  const entry = candidates.find((candidate) => typeof candidate === "function");
  if (!entry) throw new Error("it must export a function named processTransaction or process, or a default one");
  return entry;
}
