// Turns whatever a module contract throws into words for its author.

export function messageOf(thrown: unknown): string {
  try {
    const text =
      thrown instanceof Error
        ? thrown.message || thrown.name
        : typeof thrown === "string"
          ? thrown
          : JSON.stringify(thrown);
    return String(text || "the contract threw an empty value");
  } catch {
    return "the contract threw a value that cannot be shown";
  }
}

export function withoutOurFrames(stack: string): string {
  return stack.replace(
    /\n\s+at .*(src\/(main|host\/module\/[\w-]+|runtime\/(bun|deno))\.ts|\$bunfs|~BUN|node:|ext:|native|unknown).*/g,
    "",
  );
}

/** Bun reports syntax errors with a position of their own, and several at once as an AggregateError. */
export function describeLoadError(error: unknown): string {
  if (error instanceof AggregateError) return error.errors.slice(0, 5).map(describeLoadError).join("\n");
  const { position, message, stack } = Object(error) as Error & {
    position?: { file: string; line: number; column: number };
  };
  if (position?.line) return `${position.file}:${position.line}:${position.column}: ${message}`;
  return stack?.includes(message) ? withoutOurFrames(stack) : (message ?? messageOf(error));
}

/** What the logs say of a throw. */
export function traceOf(thrown: unknown): string {
  return thrown instanceof Error && thrown.stack ? `${withoutOurFrames(thrown.stack)}\n` : "";
}
