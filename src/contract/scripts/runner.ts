import type { Attempt } from "../../engine/types.ts";
import { within } from "../../runtime/clock.ts";
import { codeOf, reasonOf } from "../../runtime/errors.ts";
import { failure } from "../../transaction/answer.ts";
import type { Outcome, Transaction } from "../../transaction/types.ts";
import { type ContractRunner, type RunnerOptions, restartDelayMs, timedOut } from "../options.ts";
import { type Child, type Exit, isShortage, type Start } from "../process/children.ts";
import { BackgroundProcesses } from "./background-processes.ts";
import { CappedBuffer } from "./capped-buffer.ts";
import { StartLimit } from "./start-limit.ts";

/** How one kind of program is called. */
export interface Program {
  readonly files: readonly string[];
  /** Gives the way to start it, or the transaction's error. Throws if the contract cannot be started at all. */
  prepare(transaction: Transaction): Promise<Pick<Start, "argv" | "env" | "input"> | string>;
  read(stdout: string): Outcome;
}

/** Runs a program once for each attempt: the `script` and `stdin` kinds. */
export class ScriptRunner implements ContractRunner {
  readonly files: readonly string[];
  readonly takesWorkAhead = false;
  onRoom = () => {};
  readonly #background: BackgroundProcesses;
  readonly #limit: StartLimit;
  readonly #running = new Set<Child>();
  /** The attempts that it has taken and not reported on. */
  #held = 0;
  #recalls = 0;
  #failedStarts = 0;
  /** Set while it backs off after a start that failed. */
  #cancelBackoff: (() => void) | undefined;

  constructor(
    private readonly program: Program,
    private readonly options: RunnerOptions,
  ) {
    this.files = program.files;
    this.#limit = new StartLimit(options, () => this.onRoom());
    this.#background = new BackgroundProcesses(options.clock);
  }

  offer(attempt: Attempt): boolean {
    if (this.#cancelBackoff || !this.#limit.allows(this.#held)) return false;
    this.#held++;
    this.#run(attempt)
      .catch((error) => {
        if (isShortage(error)) this.#limit.lower(this.#running.size, reasonOf(error));
        if (!isShortage(error) || this.#running.size === 0) this.#noteFailure(error);
      })
      .then((outcome) => {
        this.#held--;
        attempt.onEnd(outcome ? { kind: "outcome", outcome } : { kind: "unstarted" });
        this.onRoom();
      });
    return true;
  }

  recall(): void {
    this.#recalls++;
  }

  async close(): Promise<void> {
    this.recall();
    this.#cancelBackoff?.();
    this.#limit.stop();
    if (this.#failedStarts > 0) this.options.emit({ type: "contract.available" });
    const stops = [...this.#running].map((child) => child.stop("was stopped with the agent"));
    await Promise.all([...stops, this.#background.stop()]);
    this.options.children.close();
  }

  /** A contract that cannot be started is no fault of the transaction, which waits until it can. */
  #noteFailure(error: unknown): void {
    if (this.#cancelBackoff) return;
    const { clock, emit } = this.options;
    emit({ type: "contract.unavailable", message: `the contract cannot be started: ${reasonOf(error)}` });
    this.#failedStarts++;
    // A shortage may end at any moment, and has a short pause of its own.
    if (isShortage(error)) return;
    this.#cancelBackoff = clock.after(restartDelayMs(this.#failedStarts), () => {
      this.#cancelBackoff = undefined;
      this.onRoom();
    });
  }

  /** Undefined if it was recalled before it could start. Rejects if the contract cannot be started. */
  async #run(attempt: Attempt): Promise<Outcome | undefined> {
    const recalls = this.#recalls;
    const { children, emit, settings } = this.options;
    const { envVars, secrets } = attempt.transaction;
    const unfit = Object.entries({ ...envVars, ...secrets }).find(([, value]) => value.includes("\0"));
    if (unfit) return failure(`the variable ${unfit[0]} holds a NUL byte, which cannot be passed to a program`);
    const start = await this.program.prepare(attempt.transaction);
    if (typeof start === "string") return failure(start);
    if (this.#recalls !== recalls) return undefined;

    // Spacing is dropped from the result, so more may be printed than fits in an answer.
    const stdout = new CappedBuffer(2 * settings.max_response_bytes);
    const stderr = new CappedBuffer(Math.max(settings.max_log_bytes, 16 * 1024) + 4);
    const env = { ...envVars, ...secrets, ...start.env };
    const child = children.start({ ...start, env, onStdout: stdout.add, onStderr: stderr.add });
    if (!child.started) {
      // Those that were offered after this one must not overtake it.
      this.recall();
      child.kill("is over");
      const { startError } = await child.exited;
      if (codeOf(startError) !== "E2BIG") throw startError;
      return failure("the variables and secrets are too large to pass to a program");
    }
    if (this.#failedStarts > 0) emit({ type: "contract.available" });
    this.#failedStarts = 0;
    attempt.onStart();
    return this.#outcomeOf(await this.#waitFor(child), stdout, stderr.take());
  }

  /** After a timeout, resolves only once the program's whole group has ended. */
  async #waitFor(child: Child): Promise<Exit> {
    const { clock, settings } = this.options;
    const timeoutMs = settings.transaction_timeout_seconds * 1000;
    const dueAt = timeoutMs ? clock.now() + timeoutMs : Number.POSITIVE_INFINITY;
    this.#running.add(child);
    const inTime = timeoutMs === 0 || (await within(clock, timeoutMs, child.exited));
    if (!inTime) await child.stop(timedOut(settings));
    const exit = await child.exited;
    this.#running.delete(child);
    this.#background.watch(child, dueAt);
    return exit;
  }

  #outcomeOf({ killedFor, status, how }: Exit, stdout: CappedBuffer, logs: string): Outcome {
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
    const outcome = this.program.read(output);
    return { ...outcome, logs: logs + outcome.logs };
  }
}
