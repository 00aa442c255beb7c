import { sleep } from "../../runtime/clock.ts";
import { codeOf } from "../../runtime/errors.ts";
import { failure } from "../../transaction/answer.ts";
import type { Job, Outcome, Transaction } from "../../transaction/types.ts";
import { type ContractRunner, type RunnerOptions, restartDelayMs, timedOut } from "../options.ts";
import type { Exit, Start } from "../process/children.ts";
import { BackgroundProcesses } from "./background-processes.ts";
import { CappedBuffer } from "./capped-buffer.ts";

/** How one kind of program is called. */
export interface Program {
  readonly files: readonly string[];
  /** Gives the way to start it, or the transaction's error. Throws if the contract cannot be started at all. */
  prepare(transaction: Transaction): Promise<Pick<Start, "argv" | "env" | "input"> | string>;
  read(stdout: string): Outcome;
}

interface Waiting {
  readonly job: Job;
  resolve(outcome: Outcome | undefined): void;
}

/** Runs a program once for each transaction: the `script` and `stdin` kinds. */
export class ScriptRunner implements ContractRunner {
  readonly files: readonly string[];
  readonly #closing = new AbortController();
  readonly #background: BackgroundProcesses;
  #queue: Waiting[] = [];
  #running = 0;
  #recalls = 0;
  #failedStarts = 0;

  constructor(
    private readonly program: Program,
    private readonly options: RunnerOptions,
  ) {
    this.files = program.files;
    this.#background = new BackgroundProcesses(options.clock);
  }

  run(job: Job): Promise<Outcome | undefined> {
    return new Promise((resolve) => {
      this.#queue.push({ job, resolve });
      this.#dispatch();
    });
  }

  async recall(): Promise<void> {
    this.#recalls++;
    for (const { resolve } of this.#queue.splice(0)) resolve(undefined);
  }

  async close(): Promise<void> {
    this.#closing.abort();
    this.#background.stop();
    if (this.#failedStarts > 0) this.options.emit({ type: "contract.available" });
    this.options.children.close();
    await this.recall();
  }

  #dispatch(): void {
    while (this.#running < this.options.settings.num_workers && this.#queue.length > 0) {
      const { job, resolve } = this.#queue.shift() as Waiting;
      this.#running++;
      this.#persist(job).then((outcome) => {
        this.#running--;
        resolve(outcome);
        // The engine gets a turn first, in which it may recall the queue: answers can pile up faster than they leave.
        setImmediate(() => this.#dispatch());
      });
    }
  }

  /** A contract that cannot be started is no fault of the transaction, which waits until it can. */
  async #persist(job: Job): Promise<Outcome | undefined> {
    const { clock, emit } = this.options;
    const { signal } = this.#closing;
    const recalls = this.#recalls;
    while (!signal.aborted) {
      try {
        const outcome = await this.#runOnce(job);
        return signal.aborted ? undefined : outcome;
      } catch (error) {
        emit({ type: "contract.unavailable", message: `the contract cannot be started: ${(error as Error).message}` });
        await sleep(clock, restartDelayMs(++this.#failedStarts), signal);
        if (this.#recalls !== recalls) break;
      }
    }
    return undefined;
  }

  async #runOnce(job: Job): Promise<Outcome> {
    const { children, clock, emit, settings } = this.options;
    const { envVars, secrets } = job.transaction;
    const unfit = Object.entries({ ...envVars, ...secrets }).find(([, value]) => value.includes("\0"));
    if (unfit) return failure(`the variable ${unfit[0]} holds a NUL byte, which cannot be passed to a program`);
    const start = await this.program.prepare(job.transaction);
    if (typeof start === "string") return failure(start);
    this.#closing.signal.throwIfAborted();

    // Spacing is dropped from the result, so more may be printed than fits in an answer.
    const stdout = new CappedBuffer(2 * settings.max_response_bytes);
    const stderr = new CappedBuffer(Math.max(settings.max_log_bytes, 16 * 1024) + 4);
    const env = { ...envVars, ...secrets, ...start.env };
    const child = children.start({ ...start, env, onStdout: stdout.add, onStderr: stderr.add });
    job.onStart();
    const timeoutMs = settings.transaction_timeout_seconds * 1000;
    const dueAt = timeoutMs ? clock.now() + timeoutMs : Number.POSITIVE_INFINITY;
    const cancel = timeoutMs ? clock.after(timeoutMs, () => child.kill(timedOut(settings))) : undefined;
    const exit = await child.exited;
    cancel?.();
    this.#background.watch(child, dueAt);

    if (codeOf(exit.startError) === "E2BIG")
      return failure("the variables and secrets are too large to pass to a program");
    if (exit.startError) throw new Error(`it ${exit.how}`);
    if (this.#failedStarts > 0) emit({ type: "contract.available" });
    this.#failedStarts = 0;
    return this.#judge(exit, stdout, stderr.take());
  }

  #judge({ killedFor, status, how }: Exit, stdout: CappedBuffer, logs: string): Outcome {
    const output = stdout.take();
    if (killedFor || status === null) return failure(`the contract ${killedFor ?? how}`, logs);
    if (status !== 0 && logs.trim()) return failure(logs.replace(/\n$/, ""), logs);
    if (status !== 0) return failure(`the contract ${how}${output.trim() && `. It printed: ${output}`}`, logs);
    if (stdout.overflowed) {
      const limit = this.options.settings.max_response_bytes;
      return failure(
        `the contract printed ${stdout.size} bytes; the whole answer must fit max_response_bytes (${limit})`,
        logs,
      );
    }
    return { ...this.program.read(output), logs };
  }
}
