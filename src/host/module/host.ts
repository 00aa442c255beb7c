// Runs in the child process of a `module` contract.
import { AsyncLocalStorage } from "node:async_hooks";
import type { ProcessContext, ProcessTransaction } from "../../contract/types.ts";
import { writeAll } from "../../runtime/output.ts";
import type { HostRuntime } from "../../runtime/runtime.ts";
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
import { captureOutput } from "./console.ts";
import { describeLoadError, messageOf, traceOf } from "./errors.ts";

interface Call {
  readonly message: RunMessage;
  /** Made when first asked for: most contracts never look at their signal. */
  controller?: AbortController;
  loggedLength: number;
  outcome?: Outcome;
}

const STRAYS = { uncaughtException: "an uncaught exception", unhandledRejection: "an unhandled rejection" };

// Taken now, since a contract may replace them.
const { stringify, parse } = JSON;
const nextTurn = setImmediate;
const exit = process.exit.bind(process);

export async function serveModule(runtime: HostRuntime, path: string): Promise<void> {
  const host = new ModuleHost();
  const onLine = (line: string) => host.receive(parse(line));
  const channel = await runtime.readChannel(
    TO_HOST_DESCRIPTOR,
    lineReader({ maxBytes: Number.POSITIVE_INFINITY, onLine, onOverflow() {} }),
  );
  channel.done.then(() => exit(0));
  await host.load(runtime, path);
}

class ModuleHost {
  readonly #current = new AsyncLocalStorage<Call>();
  readonly #running = new Map<number, Call>();
  #queue: RunMessage[] = [];
  #finished: Call[] = [];
  #unsent = "";
  #turnDue = false;
  #contract: ProcessTransaction | undefined;
  #hello: Hello | undefined;
  #envVars: Variables = {};
  #secrets: Variables = {};

  async load(runtime: HostRuntime, path: string): Promise<void> {
    captureOutput(
      (text) => this.#log(text),
      () => this.#running.get(this.#current.getStore()?.message.id ?? -1),
    );
    for (const [event, what] of Object.entries(STRAYS)) {
      // A contract that listens for these itself has said what is to become of them.
      process.on(event, (error) => process.listenerCount(event) === 1 && this.#stray(what, error));
    }
    process.on("exit", (status) => this.#die(`called process.exit(${status})`, this.#current.getStore()));
    try {
      const { exported, files } = await runtime.importContract(path);
      this.#contract = entryOf(exported);
      const ownFiles = [path, ...files.filter((file) => !file.includes("node_modules"))];
      this.#send({ type: "ready", protocol: PROTOCOL_VERSION, pipelined: true, files: ownFiles });
    } catch (error) {
      this.#die(describeLoadError(error));
      exit(1);
    }
  }

  receive(message: ToHost): void {
    if (message.type === "run") {
      this.#envVars = message.env_vars ??= this.#envVars;
      this.#secrets = message.secrets ??= this.#secrets;
      this.#queue.push(message);
      this.#scheduleTurn();
    } else if (message.type === "hello") {
      this.#hello = message;
    } else if (message.type === "recall") {
      this.#queue = [];
      this.#send({ type: "recalled" });
    } else if (message.type === "abort") {
      const call = this.#running.get(message.id);
      const reason = new DOMException("the transaction timed out", "TimeoutError");
      if (call) this.#current.run(call, () => controllerOf(call).abort(reason));
    }
  }

  #scheduleTurn(): void {
    if (this.#turnDue) return;
    this.#turnDue = true;
    this.#current.exit(nextTurn, this.#turn);
  }

  /**
   * Answers what has finished, then starts one transaction, in a single write. So whatever that transaction does to this
   * process, the agent knows that it began, and no finished one is lost. Answers wait for the turn's end because only
   * then is a stray rejection reported.
   */
  #turn = (): void => {
    this.#turnDue = false;
    this.#answerFinished();
    const message = this.#running.size < (this.#hello?.concurrency ?? 0) ? this.#queue.shift() : undefined;
    this.#send(message && { type: "start", id: message.id });
    if (!message) return;
    const call: Call = { message, loggedLength: 0 };
    this.#running.set(message.id, call);
    if (this.#queue.length > 0) this.#scheduleTurn();
    this.#current.run(call, this.#run, call);
  };

  #run = async (call: Call): Promise<void> => {
    const { transaction_json, env_vars, secrets } = call.message;
    let outcome: Outcome;
    try {
      const contract = this.#contract as ProcessTransaction;
      outcome = outcomeOf(
        await contract(transaction_json, { ...env_vars }, { ...secrets }, new Context(call)),
        "outputToChain",
      );
    } catch (error) {
      if (traceOf(error)) this.#log(traceOf(error));
      outcome = failure(messageOf(error));
    }
    if (outcome.logs) this.#log(outcome.logs);
    if (!call.outcome) this.#finish(call, outcome);
  };

  #finish(call: Call, outcome: Outcome): void {
    if (!call.outcome) this.#finished.push(call);
    call.outcome = outcome;
    this.#scheduleTurn();
  }

  #answerFinished(): void {
    const limit = this.#hello?.max_response_bytes ?? 0;
    for (const { message, outcome } of this.#finished.splice(0)) {
      let { resultJson, outputToChain, error } = outcome as Outcome;
      if (resultJson.length > limit) {
        error ||= tooLarge(Buffer.byteLength(resultJson), limit);
        [resultJson, outputToChain] = ["", false];
      }
      const answer = { result_json: resultJson, output_to_chain: outputToChain, error: error.slice(0, limit + 1) };
      this.#unsent += `${stringify({ type: "answer", id: message.id, ...answer } satisfies FromHost)}\n`;
      this.#running.delete(message.id);
    }
  }

  /** Sends logs at once, so that they survive a crash or an endless loop. */
  #log(text: string): boolean {
    const call = this.#current.getStore();
    if (!call || !this.#running.has(call.message.id)) return false;
    const room = (this.#hello?.max_log_bytes ?? 0) + 1 - call.loggedLength;
    call.loggedLength += text.length;
    if (room > 0) this.#send({ type: "log", id: call.message.id, text: text.slice(0, room) });
    return true;
  }

  /** An error that nothing caught. The process can no longer be trusted, but need not take the bystanders with it. */
  #stray(what: string, error: unknown): void {
    const text = `had ${what}: ${messageOf(error)}`;
    const call = this.#current.getStore();
    if (!this.#contract || (!call && this.#running.size > 0)) {
      // Nobody can tell whose it is, so no answer from this turn can be vouched for.
      this.#finished = [];
      this.#die(text);
      exit(1);
    }
    if (call && this.#running.has(call.message.id)) this.#finish(call, failure(`the contract ${text}`));
    this.#queue = [];
    this.#send({ type: "retire", error: text });
  }

  #die(error: string, culprit?: Call): void {
    this.#answerFinished();
    this.#send({ type: "fatal", error: error.slice(0, 65536), id: culprit?.message.id });
  }

  #send(message: FromHost | undefined): void {
    const text = message ? `${this.#unsent}${stringify(message)}\n` : this.#unsent;
    this.#unsent = "";
    if (!writeAll(FROM_HOST_DESCRIPTOR, text)) process.kill(process.pid, "SIGKILL");
  }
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

function controllerOf(call: Call): AbortController {
  call.controller ??= new AbortController();
  return call.controller;
}

class Context implements ProcessContext {
  readonly transactionId: string;
  readonly attempt: number;
  readonly #call: Call;

  constructor(call: Call) {
    this.transactionId = call.message.transaction_id;
    this.attempt = call.message.attempt;
    this.#call = call;
  }

  get signal(): AbortSignal {
    return controllerOf(this.#call).signal;
  }
}
