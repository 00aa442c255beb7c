import { resultOf } from "../author/transaction.ts";
import { block, duration } from "../runtime/output.ts";
import type { Outcome } from "../transaction/types.ts";

/** A titled, indented part of a report; nothing if the text is empty. */
export function section(title: string, text: string): string[] {
  return text ? [`${title}:`, block(text, "  ")] : [];
}

export const pretty = (json: string) => json && JSON.stringify(resultOf(json), null, 2);

export function showAnswer({ resultJson, outputToChain, logs, error }: Outcome, durationMs: number): string {
  const headline = `${error ? "failed" : "succeeded"} in ${duration(durationMs)}; ${outputToChain ? "goes" : "does not go"} on chain`;
  return [
    headline,
    ...section("error", error),
    ...section("result", pretty(resultJson)),
    ...section("logs", logs),
  ].join("\n");
}
