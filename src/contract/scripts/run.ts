import type { Attempt, Report } from "../../engine/types.ts";
import { failure } from "../../transaction/answer.ts";
import { TRANSACTION_OVER } from "../../transaction/state.ts";
import type { Outcome } from "../../transaction/types.ts";
import { Deadlines, type Timed } from "../deadlines.ts";
import { type RunnerOptions, timedOut } from "../options.ts";
import type { Child, Exit, Start } from "../process/children.ts";
import type { CallHandler, CallServer } from "./call-server.ts";
import { CappedBuffer } from "./capped-buffer.ts";

/** One attempt's process: its output, its time, and its calls for state. */
export class ScriptRun implements Timed {
  dueAt: number;
  waits = 0;
  failure?: string;
  readonly child: Child;
  readonly #stdout: CappedBuffer;
  readonly #stderr: CappedBuffer;
  readonly #deadlines: Deadlines<ScriptRun>;
  readonly #revoke: () => void;
  #stopped: Promise<void> | undefined;
  #isAbandoned = false;

  constructor(
    private readonly attempt: Attempt,
    start: Pick<Start, "argv" | "env" | "input">,
    calls: CallServer,
    private readonly options: RunnerOptions,
  ) {
    const { children, clock, settings } = options;
    // Spacing is dropped from the result, so more may be printed than fits in an answer.
    this.#stdout = new CappedBuffer(2 * settings.max_response_bytes);
    this.#stderr = new CappedBuffer(Math.max(settings.max_log_bytes, 16 * 1024) + 4);
    const { envVars, secrets } = attempt.transaction;
    const admission = calls.admit(this.#onCall);
    this.#revoke = admission.revoke;
    const env = { ...envVars, ...secrets, ...start.env, ...admission.env };
    this.child = children.start({ ...start, env, onStdout: this.#stdout.add, onStderr: this.#stderr.add });
    this.#deadlines = new Deadlines<ScriptRun>({
      clock,
      timeoutMs: settings.transaction_timeout_seconds * 1000,
      running: () => [this],
      onTimeout: () => {
        this.#stop(timedOut(settings));
        attempt.onGiveUp(failure(`the contract ${this.failure}`, this.#stderr.peek()));
      },
    });
    this.dueAt = this.#deadlines.start();
  }

  /** Once it was given up, this resolves only when its whole process group has ended. */
  async exited(): Promise<Exit> {
    const exit = await this.child.exited;
    this.#deadlines.stop();
    this.#revoke();
    await this.#stopped;
    return exit;
  }

  /** `read` makes an outcome of what a program printed that exited with 0. */
  reportOf(exit: Exit, read: (stdout: string) => Outcome): Report {
    return this.#isAbandoned ? { kind: "abandoned" } : { kind: "outcome", outcome: this.#outcomeOf(exit, read) };
  }

  #onCall: CallHandler = (request, reply) => {
    if (this.failure) return reply({ error: TRANSACTION_OVER });
    const caller = this.#deadlines.callerFor(this, (given) => {
      if (!given.abandon) return reply(given);
      this.#isAbandoned = true;
      this.#stop("has to run again");
    });
    this.attempt.useState(request, caller);
  };

  #stop(cause: string): void {
    this.failure ??= cause;
    this.#stopped ??= this.child.stop(cause);
  }

  #outcomeOf({ killedFor = this.failure, status, how }: Exit, read: (stdout: string) => Outcome): Outcome {
    const stdout = this.#stdout;
    const [output, logs] = [stdout.take(), this.#stderr.take()];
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
    const outcome = read(output);
    return { ...outcome, logs: logs + outcome.logs };
  }
}
