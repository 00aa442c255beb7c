import type { Attempt, Report } from "../../engine/types.ts";
import type { ScriptCall } from "../../host/script/protocol.ts";
import { failure } from "../../transaction/answer.ts";
import { TRANSACTION_OVER } from "../../transaction/state.ts";
import { STEPS_OVER, type StepReply } from "../../transaction/steps.ts";
import type { Outcome } from "../../transaction/types.ts";
import { Deadlines, type Timed } from "../deadlines.ts";
import { type RunnerOptions, timedOut } from "../options.ts";
import type { Child, Exit, Start } from "../process/children.ts";
import { requestOf } from "../state-calls.ts";
import { StepCalls } from "../step-calls.ts";
import type { CallHandler, CallServer } from "./call-server.ts";
import { CappedBuffer } from "./capped-buffer.ts";

/** One attempt's process: its output, its time, and its calls for state and steps. */
export class ScriptRun implements Timed {
  dueAt: number;
  waits = 0;
  failure?: string;
  readonly child: Child;
  readonly #stdout: CappedBuffer;
  readonly #stderr: CappedBuffer;
  readonly #deadlines: Deadlines<ScriptRun>;
  readonly #revoke: () => void;
  readonly #givenUp = Promise.withResolvers<void>();
  #stopped: Promise<void> | undefined;
  #isAbandoned = false;
  readonly #steps: StepCalls;
  /** The steps whose commands are running. */
  readonly #openSteps = new Map<string, Promise<void>>();
  #hasExited = false;

  constructor(
    readonly attempt: Attempt,
    start: Pick<Start, "argv" | "env" | "input">,
    calls: CallServer,
    private readonly options: RunnerOptions,
  ) {
    const { children, clock, settings } = options;
    // Spacing is dropped from the result, so more may be printed than fits in an answer.
    this.#stdout = new CappedBuffer(2 * settings.max_response_bytes);
    this.#stderr = new CappedBuffer(Math.max(settings.max_log_bytes, 16 * 1024) + 4);
    const { envVars, secrets } = attempt.transaction;
    this.#steps = new StepCalls(attempt, clock);
    const admission = calls.admit(this.#onCall);
    this.#revoke = admission.revoke;
    const trace = attempt.traceparent === undefined ? undefined : { TRACEPARENT: attempt.traceparent };
    const env = { ...envVars, ...secrets, ...start.env, ...admission.env, ...trace };
    this.child = children.start({ ...start, env, onStdout: this.#stdout.add, onStderr: this.#stderr.add });
    this.#deadlines = new Deadlines<ScriptRun>({
      clock,
      timeoutMs: settings.transaction_timeout_seconds * 1000,
      running: () => [this],
      onTimeout: () => this.giveUp(timedOut(settings)),
    });
    this.dueAt = this.#deadlines.start();
  }

  /** Once it was given up, this resolves only when its whole process group has ended. */
  async exited(): Promise<Exit> {
    const exit = await this.child.exited;
    this.#hasExited = true;
    // A step in the background has its effect all the same, so its value is waited for.
    await Promise.race([Promise.all(this.#openSteps.values()), this.#givenUp.promise]);
    this.#deadlines.stop();
    this.#revoke();
    await this.#stopped;
    return exit;
  }

  /** `read` makes an outcome of what a program printed that exited with 0. */
  reportOf(exit: Exit, read: (stdout: string) => Outcome): Report {
    if (this.#isAbandoned) return { kind: "abandoned" };
    const threw = exit.status !== 0 || !!exit.killedFor || !!this.failure;
    return { kind: "outcome", outcome: this.#outcomeOf(exit, read), threw };
  }

  giveUp(cause: string): void {
    this.#stop(cause);
    this.attempt.onGiveUp(failure(`the contract ${this.failure}`, this.#stderr.peek()));
  }

  #onCall: CallHandler = (call, reply, hungUp) => {
    const isOver = this.failure || (this.#hasExited && call.op === "begin");
    if (isOver) return reply({ error: call.type === "step" ? STEPS_OVER : TRANSACTION_OVER });
    const caller = this.#deadlines.callerFor(this, (given: StepReply) => {
      if (given.idempotencyKey && call.type === "step") this.#watchStep(call, hungUp);
      if (!given.abandon) return reply(given);
      this.#isAbandoned = true;
      this.#stop("has to run again");
    });
    if (call.type === "step") this.#steps.onCall(call, caller);
    else this.attempt.useState(requestOf(call), caller);
  };

  /** The process that began a step keeps that connection open until it ends. If it is killed, the step has failed. */
  #watchStep({ name }: ScriptCall & { type: "step" }, hungUp: Promise<void>): void {
    const open = hungUp.then(() => {
      if (this.#openSteps.get(name) !== open) return;
      this.#openSteps.delete(name);
      this.#steps.onCall({ op: "fail", name }, { onWait() {}, onReply() {} });
    });
    this.#openSteps.set(name, open);
  }

  #stop(cause: string): void {
    this.failure ??= cause;
    this.#givenUp.resolve();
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
