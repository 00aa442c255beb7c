// Turns whatever a module contract throws into words for its author.
import { withRuntimeAdvice } from "../../transaction/runtime-gaps.ts";
import { isError, traceOf } from "../../transaction/trace.ts";

export { traceOf };

export function messageOf(thrown: unknown): string {
  try {
    const text = isError(thrown)
      ? thrown.message || thrown.name
      : typeof thrown === "string"
        ? thrown
        : JSON.stringify(thrown);
    return withRuntimeAdvice(String(text || "the contract threw an empty value"), thrown);
  } catch {
    return "the contract threw a value that cannot be shown";
  }
}

/** Bun reports syntax errors with a position of their own, and several at once as an AggregateError. */
export function describeLoadError(error: unknown): string {
  const { position, message, errors } = Object(error) as AggregateError & {
    position?: { file: string; line: number; column: number };
  };
  if (error instanceof AggregateError && errors[0]?.position)
    return errors.slice(0, 5).map(describeLoadError).join("\n");
  if (position?.line) return `${position.file}:${position.line}:${position.column}: ${message}`;
  return withRuntimeAdvice(traceOf(error).trimEnd() || String(message ?? messageOf(error)), error);
}
