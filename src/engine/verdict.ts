import { failure } from "../transaction/answer.ts";
import type { Outcome } from "../transaction/types.ts";
import type { JobAttempt } from "./attempt.ts";
import { assignBlame } from "./blame.ts";
import type { Report } from "./types.ts";

/** What an attempt means for its job. */
export type Verdict =
  | { readonly kind: "answer"; readonly outcome: Outcome }
  /** It counts toward max_attempts, and is the answer only if it was the last. */
  | { readonly kind: "failure"; readonly outcome: Outcome; readonly crashed: boolean }
  /** The job runs again, and the attempt does not count. It has a `cause` if it had started. */
  | { readonly kind: "again"; readonly cause?: string };

export function verdictOf(attempt: JobAttempt, report: Report): Verdict {
  const { job, stateFault } = attempt;
  const reported = report.kind === "outcome" ? report.outcome : undefined;
  if (job.finalError) {
    const hostLogs = report.kind === "lost" && report.loss.of === "host" ? report.loss.logs : "";
    return { kind: "answer", outcome: failure(job.finalError, reported?.logs ?? hostLogs) };
  }
  if (report.kind === "unstarted") return { kind: "again" };
  if (attempt.abandoned || (report.kind === "abandoned" && !attempt.failure))
    return {
      kind: "again",
      cause: (report.kind === "abandoned" && report.cause) || "it was cut off while it used state",
    };
  if (attempt.failure)
    return { kind: "failure", outcome: reported?.error ? reported : attempt.failure, crashed: false };

  if (report.kind === "lost") {
    const { loss } = report;
    const outcome = assignBlame(attempt, loss);
    if (outcome) return { kind: "failure", outcome, crashed: loss.of === "host" };
    return { kind: "again", cause: loss.of === "host" ? `its host ${loss.cause}` : "its worker died or fell silent" };
  }
  const { outcome, threw } = report as Report & { kind: "outcome" };
  if (outcome.error) return threw ? { kind: "failure", outcome, crashed: false } : { kind: "answer", outcome };
  return {
    kind: "answer",
    outcome: stateFault ? failure(`a write to state was refused: ${stateFault}`, outcome.logs) : outcome,
  };
}
