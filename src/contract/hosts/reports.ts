// What a host's answer, or its exit, says about the attempts that were running in it.
import type { Attempt, Report } from "../../engine/types.ts";
import type { FromHost } from "../../host/protocol.ts";
import { failure } from "../../transaction/answer.ts";
import type { Outcome } from "../../transaction/types.ts";
import type { Timed } from "../deadlines.ts";
import type { StepCalls } from "../step-calls.ts";

/** An attempt that a host has started and not answered. */
export interface RunningAttempt extends Timed {
  readonly id: number;
  readonly attempt: Attempt;
  logs: string;
  steps?: StepCalls;
  /** It was given up, and did not stop in time. Only the end of its process can stop it. */
  overdue?: boolean;
  /** The failure is its own: it was not merely held up by other code that blocked the process. */
  proven?: boolean;
}

export function reportOfAnswer(running: RunningAttempt, answer: FromHost & { type: "answer" }): Report {
  const { logs } = running;
  const resultJson = answer.result_json ?? "";
  if (running.failure) return givenUp(running);
  if (!answer.isChecked && !isJson(resultJson))
    return { kind: "outcome", outcome: failure("the host's result_json is not JSON", logs) };
  const outcome = { resultJson, outputToChain: answer.output_to_chain ?? false, logs, error: answer.error ?? "" };
  return { kind: "outcome", outcome, threw: answer.threw ?? false };
}

export interface HostEnd {
  /** Completes "the contract …". */
  readonly cause: string;
  /** The attempt that the host blamed with its last words. */
  readonly namedId: number | null | undefined;
  readonly fromOutside: boolean;
  readonly hadAnswered: boolean;
}

export function reportsAfterExit(all: readonly RunningAttempt[], end: HostEnd): [Attempt, Report][] {
  const culprit = all.find(({ id }) => id === end.namedId);
  const company = all.length > 1 ? "running" : end.hadAnswered ? "finished" : "none";
  return all.map((running) => {
    if (running.proven) return [running.attempt, givenUp(running)];
    const loss = {
      of: "host",
      cause: running.failure ?? end.cause,
      logs: running.logs,
      named: culprit ? (culprit === running ? "this" : "another") : "nobody",
      company,
      timedOut: running.failure !== undefined,
      fromOutside: end.fromOutside,
    } as const;
    return [running.attempt, { kind: "lost", loss }];
  });
}

export function givenUpOutcome({ failure: cause, logs }: RunningAttempt): Outcome {
  return failure(`the contract ${cause}`, logs);
}

function givenUp(running: RunningAttempt): Report {
  return { kind: "outcome", outcome: givenUpOutcome(running), threw: true };
}

function isJson(text: string): boolean {
  try {
    if (text !== "") JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}
