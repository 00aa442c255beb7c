import type { Attempt, Report } from "../../engine/types.ts";
import { codeOf, reasonOf } from "../../runtime/errors.ts";
import { failure } from "../../transaction/answer.ts";
import type { Outcome, Transaction } from "../../transaction/types.ts";
import { type ContractRunner, type RunnerOptions, restartDelayMs } from "../options.ts";
import { isShortage, type Start } from "../process/children.ts";
import { BackgroundProcesses } from "./background-processes.ts";
import type { CallServer } from "./call-server.ts";
import { ScriptRun } from "./run.ts";
import { StartLimit } from "./start-limit.ts";

/** How one kind of program is called. */
export interface Program {
  readonly files: readonly string[];
  /** Gives the way to start it, or the transaction's error. Throws if the contract cannot be started at all. */
  prepare(transaction: Transaction): Promise<(Pick<Start, "argv" | "env" | "input"> & { version: string }) | string>;
  read(stdout: string): Outcome;
}

/** Runs a program once for each attempt: the `script` and `stdin` kinds. */
export class ScriptRunner implements ContractRunner {
  readonly files: readonly string[];
  readonly takesWorkAhead = false;
  onRoom = () => {};
  readonly #background: BackgroundProcesses;
  readonly #limit: StartLimit;
  readonly #running = new Set<ScriptRun>();
  /** The attempts that it has taken and not reported on. */
  #held = 0;
  #recalls = 0;
  #failedStarts = 0;
  /** Set while it backs off after a start that failed. */
  #cancelBackoff: (() => void) | undefined;

  constructor(
    private readonly program: Program,
    private readonly calls: CallServer,
    private readonly options: RunnerOptions,
  ) {
    this.files = program.files;
    this.#limit = new StartLimit(options, () => this.onRoom());
    this.#background = new BackgroundProcesses(options.clock);
  }

  offer(attempt: Attempt): boolean {
    // Scripts that wait for this one would never make room for it.
    const counted = attempt.urgent
      ? this.#held - [...this.#running].filter(({ waits }) => waits > 0).length
      : this.#held;
    if (this.#cancelBackoff || !this.#limit.allows(counted)) return false;
    this.#held++;
    this.#run(attempt)
      .catch((error) => {
        if (isShortage(error)) this.#limit.lower(this.#running.size, reasonOf(error));
        if (!isShortage(error) || this.#running.size === 0) this.#noteFailure(error);
      })
      .then((report) => {
        this.#held--;
        attempt.onEnd(report ?? { kind: "unstarted" });
        this.onRoom();
      });
    return true;
  }

  abort(attempt: Attempt, cause: string): void {
    for (const run of this.#running) if (run.attempt === attempt) run.giveUp(cause);
  }

  recall(): void {
    this.#recalls++;
  }

  async close(): Promise<void> {
    this.recall();
    this.#cancelBackoff?.();
    this.#limit.stop();
    if (this.#failedStarts > 0) this.options.emit({ type: "contract.available" });
    const stops = [...this.#running].map(({ child }) => child.stop("was stopped with the agent"));
    await Promise.all([...stops, this.#background.stop()]);
    this.calls.close();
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
  async #run(attempt: Attempt): Promise<Report | undefined> {
    const recalls = this.#recalls;
    const { envVars, secrets } = attempt.transaction;
    const unfit = Object.entries({ ...envVars, ...secrets }).find(([, value]) => value.includes("\0"));
    if (unfit) return refusal(`the variable ${unfit[0]} holds a NUL byte, which cannot be passed to a program`);
    const start = await this.program.prepare(attempt.transaction);
    if (typeof start === "string") return refusal(start);
    if (this.#recalls !== recalls) return undefined;

    const run = new ScriptRun(attempt, start, this.calls, this.options);
    if (!run.child.started) {
      // Those that were offered after this one must not overtake it.
      this.recall();
      run.child.kill("is over");
      const { startError } = await run.exited();
      if (codeOf(startError) !== "E2BIG") throw startError;
      return refusal("the variables and secrets are too large to pass to a program");
    }
    if (this.#failedStarts > 0) this.options.emit({ type: "contract.available" });
    this.#failedStarts = 0;
    attempt.onStart(start.version);
    this.#running.add(run);
    const exit = await run.exited();
    this.#running.delete(run);
    this.#background.watch(run.child, run.dueAt);
    return run.reportOf(exit, this.program.read);
  }
}

const refusal = (error: string): Report => ({ kind: "outcome", outcome: failure(error) });
