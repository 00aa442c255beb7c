import type { Settings } from "../config/settings.ts";
import type { Emit } from "../observe/events.ts";
import type { Clock } from "../runtime/clock.ts";
import { idempotencyKey } from "../transaction/idempotency-key.ts";
import { Secrets } from "../transaction/secrets.ts";
import { type StoredValue, secretIn } from "../transaction/state.ts";
import {
  STEP_LIMITS,
  STEPS_OVER,
  type StepReply,
  type StepRequest,
  stepNameFault,
  TOO_MANY_STEPS,
} from "../transaction/steps.ts";
import type { JobAttempt } from "./attempt.ts";
import type { Job } from "./job.ts";
import type { Recorder } from "./recorder.ts";
import type { Caller } from "./types.ts";

const NO_STEPS = "steps are kept in the journal, which is off; remove `journal: false` from the settings";

export type StepSettings = Pick<Settings, "secret_in_result" | "chain_id" | "smart_contract_id">;

export interface StepKeeperOptions {
  /** False with `journal: false`. */
  readonly isKept: boolean;
  readonly recorder: Recorder;
  readonly clock: Clock;
  readonly emit: Emit;
  settings(): StepSettings;
  /** Hears of a step that has no stored value. If it gives an error, the contract gets that, and the action is not called. */
  onMissingStep?(name: string): string | undefined;
}

/** Finds and stores the values of steps. That a name is used once in an attempt is for its runner to see to. */
export class StepKeeper {
  constructor(private readonly options: StepKeeperOptions) {}

  request(attempt: JobAttempt, request: StepRequest, caller: Caller<StepReply>): void {
    const { name } = request;
    if (request.op === "fail") {
      attempt.failedStep = request;
      attempt.trace?.onStepEnd(name, "failed");
      return caller.onReply({});
    }
    if (attempt.failure || attempt.ended) return caller.onReply({ error: STEPS_OVER });
    const error = this.options.isKept ? stepNameFault(name) : NO_STEPS;
    if (error) return caller.onReply({ error });

    if (attempt.job.progress?.steps.has(name)) this.#replyWithValue(attempt, name, caller);
    // An attempt that is abandoned begins no step. It may still store one, whose effect has happened all the same.
    else if (request.op === "find") caller.onReply(attempt.abandoned ? { abandon: true } : this.#begin(attempt, name));
    else if (request.op === "store") this.#store(attempt, request, caller);
    else caller.onReply(this.#lose(attempt, name, request.reason));
  }

  #store(
    attempt: JobAttempt,
    { name, value, durationMs }: StepRequest & { op: "store" },
    caller: Caller<StepReply>,
  ): void {
    const { job } = attempt;
    const isFull = (job.progress?.stepBytes ?? 0) >= STEP_LIMITS.mostBytes;
    const fault = isFull ? "the steps that ran side by side take over 64 MiB" : this.#secretFault(job, value ?? "null");
    if (fault) return caller.onReply(this.#lose(attempt, name, fault));
    const { clock, recorder } = this.options;
    recorder.addProgress(job, { step: { name, value, attempt: attempt.number, finishedAt: clock.date(), durationMs } });
    this.#replyWithValue(attempt, name, caller);
  }

  #lose({ job, trace }: JobAttempt, name: string, reason: string): StepReply {
    job.finalError ??= `the step ${JSON.stringify(name)} has run, but its value cannot be stored, so the transaction is not tried again: ${reason}`;
    trace?.onStepEnd(name, "failed");
    return { error: job.finalError };
  }

  #begin({ job, trace }: JobAttempt, name: string): StepReply {
    const { onMissingStep, settings } = this.options;
    const error =
      job.finalError ?? limitFault(job) ?? this.#secretFault(job, JSON.stringify(name)) ?? onMissingStep?.(name);
    if (error) return { error };
    trace?.onStepBegin(name);
    const { chain_id = "", smart_contract_id = "" } = settings();
    const { transactionId } = job.transaction;
    return { idempotencyKey: idempotencyKey(chain_id, smart_contract_id, transactionId, job.content.identity, name) };
  }

  #replyWithValue(attempt: JobAttempt, name: string, caller: Caller<StepReply>): void {
    const value = attempt.job.progress?.steps.get(name)?.value;
    this.options.recorder.afterCommit({
      onStall: () => caller.onWait(),
      onDone: (isDurable) => {
        attempt.abandoned ||= !isDurable;
        attempt.trace?.onStepEnd(name, isDurable ? "stored" : "failed");
        caller.onReply(isDurable ? { value } : { abandon: true });
      },
    });
  }

  /** A step is stored as it is, so a secret in it would be on the disk. */
  #secretFault({ environment, transaction }: Job, value: StoredValue): string | undefined {
    const name = secretIn(value, Secrets.of(environment.secrets));
    if (name === undefined) return undefined;
    const message = `a step holds the value of ${name}, which would be stored as it is`;
    if (this.options.settings().secret_in_result === "block") return `${message}; blocked by secret_in_result`;
    const { transactionId } = transaction;
    this.options.emit({ type: "warning", transactionId, message: `${message}; secret_in_result: block stops this` });
    return undefined;
  }
}

function limitFault({ progress }: Job): string | undefined {
  if (!progress) return undefined;
  if (progress.steps.size >= STEP_LIMITS.count) return TOO_MANY_STEPS;
  return progress.stepBytes >= STEP_LIMITS.bytes
    ? "the transaction's stored steps are at the limit of 32 MiB"
    : undefined;
}
