// Writes out an error with all that it carries: its stack, its causes, and the errors that it gathers.

const MOST_ERRORS = 32;

const OUR_FRAME =
  /\n\s+at .*(src\/(main|host\/(module|node)\/[\w-]+|runtime\/(bun|deno|node|[\w-]+-contract|loading\/[\w-]+))\.ts|\$bunfs|~BUN|prime-agent:|\[eval\]|[( ]node:|[( ]ext:|\((native|unknown)[:)]|(?<=at )(native|unknown)\b).*/g;

/** True also for an error of another realm, such as a `vm` context. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || Object.prototype.toString.call(value) === "[object Error]";
}

export function withoutOurFrames(stack: string): string {
  return stack.replace(OUR_FRAME, "");
}

/** Text for the logs, which ends in a line break. It is empty for a value that is no error. Never throws. */
export function traceOf(thrown: unknown): string {
  const seen = new Set<unknown>();
  const lines: string[] = [];
  const add = (value: unknown, label: string, indent: string): void => {
    const isRepeat = isError(value) && seen.has(value);
    const text = isRepeat ? "(the error shown above)" : textOf(value);
    lines.push(`${label}${text}`.replace(/^/gm, indent));
    if (isRepeat || !isError(value)) return;
    seen.add(value);
    for (const [name, inner, deeper] of innerErrorsOf(value)) {
      if (lines.length < MOST_ERRORS) add(inner, `${name}: `, deeper ? `${indent}  ` : indent);
      else if (lines.length === MOST_ERRORS) lines.push(`(only the first ${MOST_ERRORS} errors are shown)`);
    }
  };
  try {
    if (isError(thrown)) add(thrown, "", "");
  } catch {
    lines.push("(the rest of this error cannot be read)");
  }
  return lines.map((line) => `${line}\n`).join("");
}

export function innerErrorsOf(error: Error): [name: string, error: unknown, isNested: boolean][] {
  const { errors, suppressed, error: latest } = error as Error & Record<string, unknown>;
  const inner: ReturnType<typeof innerErrorsOf> = Array.isArray(errors)
    ? errors.slice(0, MOST_ERRORS).map((one, index) => [`Error ${index + 1} of ${errors.length}`, one, true])
    : [];
  if (suppressed !== undefined) inner.push(["While disposing", latest, true], ["Suppressed", suppressed, true]);
  if (error.cause !== undefined) inner.push(["Caused by", error.cause, false]);
  return inner;
}

function textOf(value: unknown): string {
  if (isError(value)) {
    const stack = withoutOurFrames(String(value.stack ?? ""));
    // The message may have been changed since the stack was taken.
    return stack !== "" && stack.includes(value.message)
      ? stack
      : `${value.name}: ${value.message}\n${stack}`.trimEnd();
  }
  try {
    const withDigits = (_key: string, part: unknown) => (typeof part === "bigint" ? String(part) : part);
    return typeof value === "object" ? JSON.stringify(value, withDigits) : String(value);
  } catch {
    return "(a value that cannot be shown)";
  }
}
