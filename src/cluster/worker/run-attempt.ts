import type { Report } from "../../engine/types.ts";
import type { Emit } from "../../observe/events.ts";
import type { Clock } from "../../runtime/clock.ts";
import { type AnswerLimits, failure, shapeAnswer } from "../../transaction/answer.ts";
import type { SecretMemory } from "../../transaction/secret-memory.ts";
import type { Outcome, Transaction } from "../../transaction/types.ts";
import { withoutForbidden } from "../../transaction/variables.ts";
import type { Verdict } from "../messages.ts";
import type { AttemptQueue, GivenAttempt, QueuedAttempt } from "./attempt-queue.ts";
import type { RemoteCalls } from "./remote-calls.ts";

export interface RunOptions extends Pick<GivenAttempt, "onStart" | "onGiveUp"> {
  readonly contract: AttemptQueue;
  readonly calls: RemoteCalls;
  readonly limits: AnswerLimits;
  readonly secrets: SecretMemory;
  readonly clock: Clock;
  readonly emit: Emit;
  onQueued(queued: QueuedAttempt): void;
}

/** Runs one attempt on a worker. What it gives is fit for NATS: cut to size, and with the secrets masked. */
export async function runAttempt(
  given: Transaction,
  verdict: Verdict & { do: "run" },
  options: RunOptions,
): Promise<Report> {
  const { contract, calls, limits, secrets, clock, emit } = options;
  const { transactionId } = given;
  const masked = (outcome: Outcome): Outcome => {
    const { resultJson, outputToChain, logs, error } = shapeAnswer(transactionId, outcome, limits, secrets.all);
    return { resultJson, outputToChain, logs, error };
  };
  secrets.learn(given.secrets);
  const startedAt = clock.now();
  const queued = contract.run({
    // The agent has dropped these already, but whoever can publish to NATS could put them back.
    transaction: {
      ...given,
      envVars: withoutForbidden(given.envVars, () => {}),
      secrets: withoutForbidden(given.secrets, () => {}),
    },
    number: verdict.earlierAttempts + 1,
    alone: verdict.alone,
    hasRetry: verdict.hasRetry,
    traceparent: verdict.traceparent,
    useStep: (request, caller) => calls.useStep(request, caller),
    useState: (request, caller) => calls.useState(request, caller),
    onStart: options.onStart,
    onGiveUp: (outcome) => options.onGiveUp(masked(outcome)),
  });
  options.onQueued(queued);
  const report = await queued.report;
  await calls.end(report.kind === "outcome" && !report.outcome.error);

  if (calls.isAbandoned) {
    const message = "the agent no longer counts on this attempt, so it is given back to run again";
    emit({ type: "warning", transactionId, message });
    return { kind: "abandoned" };
  }
  if (report.kind === "outcome") {
    const refusal =
      calls.lateRefusal && failure(`a write to state was refused: ${calls.lateRefusal}`, report.outcome.logs);
    const outcome = masked(refusal || report.outcome);
    emit({ type: "transaction.finished", transactionId, durationMs: clock.now() - startedAt, error: outcome.error });
    return { ...report, outcome };
  }
  if (report.kind !== "lost" || report.loss.of === "worker") return report;
  const { error: cause, logs } = masked(failure(report.loss.cause, report.loss.logs));
  return { kind: "lost", loss: { ...report.loss, cause, logs } };
}
