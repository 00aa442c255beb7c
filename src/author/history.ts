// Attempts and steps, for people and for programs to read.
import { duration } from "../runtime/output.ts";
import type { Secrets } from "../transaction/secrets.ts";
import type { History, PastAttempt, StoredStep } from "../transaction/steps.ts";
import { plainValue, showValue } from "./writes.ts";

export interface Progress {
  readonly attempts: readonly (PastAttempt | LastAttempt)[];
  readonly steps: readonly StoredStep[];
}

/** The attempt that gave the answer. */
interface LastAttempt {
  readonly number: number;
  readonly finishedAt: number;
  readonly durationMs: number;
  readonly error: string;
}

const timeOf = (ms: number) => new Date(ms).toISOString();

/** A finished job, as far as it matters here. */
export interface Ended {
  readonly history?: History | undefined;
  readonly finishedAt: number;
  readonly durationMs: number;
  readonly answer: { readonly error: string };
}

/** The attempts include the last, unless none ended with the record, as when a resting job was cancelled. */
export function wholeHistory({ history, finishedAt, durationMs, answer: { error } }: Ended): Progress | undefined {
  if (!history) return undefined;
  const { attempt: number, attempts, steps } = history;
  const isNew = number > (attempts.at(-1)?.number ?? 0);
  return { steps, attempts: isNew ? [...attempts, { number, finishedAt, durationMs, error }] : attempts };
}

export function maskedHistory(history: History, secrets: Secrets): History {
  const mask = (step: StoredStep) => ({
    ...step,
    name: secrets.mask(step.name),
    value: step.value && secrets.mask(step.value),
  });
  return { ...history, steps: history.steps.map(mask) };
}

export function plainHistory(progress: Progress | undefined) {
  if (!progress) return undefined;
  const { attempts, steps } = progress;
  const timing = (one: { finishedAt: number; durationMs: number }) => ({
    finished_at: timeOf(one.finishedAt),
    duration_ms: Number(one.durationMs.toFixed(3)),
  });
  return {
    attempts: attempts.map((one) => ({ attempt: one.number, ...timing(one), error: one.error })),
    steps: steps.map((step) => ({
      name: step.name,
      attempt: step.attempt,
      ...timing(step),
      value: plainValue(step.value),
    })),
  };
}

/** One line for each step and attempt, in the order in which they ended. */
export function showHistory({ attempts, steps }: Progress): string {
  const ofAttempt = (one: PastAttempt | LastAttempt) => {
    const isCutOff = "failures" in one && one.retryAt === undefined;
    const how = one.error
      ? `${isCutOff ? "was cut off" : "failed"}: ${one.error.split("\n", 1)[0]?.slice(0, 200)}`
      : "succeeded";
    return { ...one, text: `attempt ${one.number} ${how}` };
  };
  const ofStep = (step: StoredStep) => ({
    ...step,
    text: `step ${JSON.stringify(step.name)}${step.value === undefined ? "" : `: ${showValue(step.value)}`}`,
  });
  return [...steps.map(ofStep), ...attempts.map(ofAttempt)]
    .sort((a, b) => a.finishedAt - b.finishedAt)
    .map(({ finishedAt, durationMs, text }) => `${timeOf(finishedAt)} ${duration(durationMs).padStart(8)}  ${text}`)
    .join("\n");
}
