import { failure } from "../engine/answer.ts";
import type { Job, Outcome, Transaction } from "../engine/types.ts";
import { every, sleep } from "../runtime/clock.ts";
import { codeOf } from "../runtime/errors.ts";
import type { Child, Exit, Start } from "./children.ts";
import { type ContractRunner, type RunnerOptions, restartDelayMs, timedOut } from "./options.ts";

/** Runs whose background processes are still alive. Past this, the oldest one's are killed. */
const MOST_LINGERING = 256;
const LINGER_CHECK_MS = 1000;

/** How one kind of program is called. */
export interface Calling {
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
  /** With the time at which each is killed. */
  readonly #lingering = new Map<Child, number>();
  readonly #stopChecking: () => void;
  #queue: Waiting[] = [];
  #running = 0;
  #recalls = 0;
  #failedStarts = 0;

  constructor(
    private readonly calling: Calling,
    private readonly options: RunnerOptions,
  ) {
    this.files = calling.files;
    this.#stopChecking = every(options.clock, LINGER_CHECK_MS, () => this.#sweep());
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
    this.#stopChecking();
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
    const start = await this.calling.prepare(job.transaction);
    if (typeof start === "string") return failure(start);
    this.#closing.signal.throwIfAborted();

    // Spacing is dropped from the result, so more may be printed than fits in an answer.
    const stdout = new Head(2 * settings.max_response_bytes);
    const stderr = new Head(Math.max(settings.max_log_bytes, 16 * 1024) + 4);
    const env = { ...envVars, ...secrets, ...start.env };
    const child = children.start({ ...start, env, onStdout: stdout.add, onStderr: stderr.add });
    job.onStart();
    const timeoutMs = settings.transaction_timeout_seconds * 1000;
    const dueAt = timeoutMs ? clock.now() + timeoutMs : Number.POSITIVE_INFINITY;
    const cancel = timeoutMs ? clock.after(timeoutMs, () => child.kill(timedOut(settings))) : undefined;
    const exit = await child.exited;
    cancel?.();
    this.#watchLeftovers(child, dueAt);

    if (codeOf(exit.startError) === "E2BIG")
      return failure("the variables and secrets are too large to pass to a program");
    if (exit.startError) throw new Error(`it ${exit.how}`);
    if (this.#failedStarts > 0) emit({ type: "contract.available" });
    this.#failedStarts = 0;
    return this.#judge(exit, stdout, stderr.take());
  }

  #judge({ killedFor, status, how }: Exit, stdout: Head, logs: string): Outcome {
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
    return { ...this.calling.read(output), logs };
  }

  /** What a script started in the background may go on until the transaction's time is over. */
  #watchLeftovers(child: Child, dueAt: number): void {
    if (!child.lingers()) return child.kill("is over");
    this.#lingering.set(child, dueAt);
    if (this.#lingering.size > MOST_LINGERING) this.#sweep();
  }

  #sweep(): void {
    for (const [child, dueAt] of this.#lingering) {
      if (child.lingers() && this.options.clock.now() < dueAt && this.#lingering.size <= MOST_LINGERING) continue;
      child.kill("is over");
      this.#lingering.delete(child);
    }
  }
}

/** Keeps the start of a stream and counts the rest. */
class Head {
  size = 0;
  #chunks: Uint8Array[] | undefined = [];

  constructor(private readonly maxBytes: number) {}

  get overflowed(): boolean {
    return this.size > this.maxBytes;
  }

  add = (chunk: Uint8Array): void => {
    if (this.size < this.maxBytes) this.#chunks?.push(Buffer.from(chunk.subarray(0, this.maxBytes - this.size)));
    this.size += chunk.length;
  };

  /** Gives the text, and keeps nothing from then on. */
  take(): string {
    const text = Buffer.concat(this.#chunks ?? []).toString();
    this.#chunks = undefined;
    return text;
  }
}
