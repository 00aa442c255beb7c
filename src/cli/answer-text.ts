import { showHistory, wholeHistory } from "../author/history.ts";
import type { LocalRun } from "../author/local-engine.ts";
import { resultOf } from "../author/transaction.ts";
import { showWrite } from "../author/writes.ts";
import { block, duration } from "../runtime/output.ts";

/** A titled, indented part of a report; nothing if the text is empty. */
export function section(title: string, text: string): string[] {
  return text ? [`${title}:`, block(text, "  ")] : [];
}

export const pretty = (json: string) => json && JSON.stringify(resultOf(json), null, 2);

export function showAnswer(run: LocalRun): string {
  const { answer, durationMs, writes = [] } = run;
  const history = wholeHistory(run);
  const { resultJson, outputToChain, logs, error } = answer;
  const headline = `${error ? "failed" : "succeeded"} in ${duration(durationMs)}; ${outputToChain ? "goes" : "does not go"} on chain`;
  return [
    headline,
    ...section("error", error),
    ...section("result", pretty(resultJson)),
    ...section("writes", writes.map(showWrite).join("\n")),
    ...section("attempts and steps", history ? showHistory(history) : ""),
    ...section("logs", logs),
  ].join("\n");
}
