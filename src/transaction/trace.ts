// Writes out an error with all that it carries: its stack, its properties, its causes, and the errors that it gathers.

const MOST_ERRORS = 32;
const MOST_PROPERTIES = 32;
const LONGEST_PROPERTY = 2048;

/** These are in the stack, or are shown as errors in their own right. */
const SHOWN_ELSEWHERE = ["name", "message", "stack", "cause"];

type InnerError = [name: string, error: unknown, isNested: boolean];

const OUR_FRAME =
  /\n\s+at .*(src\/(main|host\/(module|node)\/[\w-]+|runtime\/(bun|deno|node|[\w-]+-contract|loading\/[\w-]+))\.ts|\$bunfs|~BUN|prime-agent:|\[eval\]|[( ]node:|[( ]ext:|\((native|unknown)[:)]|(?<=at )(native|unknown)\b).*/g;

/** True also for an error of another realm, such as a `vm` context. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || Object.prototype.toString.call(value) === "[object Error]";
}

function withoutOurFrames(stack: string): string {
  return stack.replace(OUR_FRAME, "");
}

/** Text for the logs, which ends in a line break. It is empty unless the value is or holds an error. Never throws. */
export function traceOf(thrown: unknown): string {
  const seen = new Set<unknown>();
  const lines: string[] = [];
  const add = (value: unknown, label: string, indent: string): void => {
    const isRepeat = seen.has(value);
    const text = isRepeat ? "(the error shown above)" : textOf(value);
    lines.push(`${label}${text}`.replace(/^/gm, indent));
    if (isRepeat || Object(value) !== value) return;
    seen.add(value);
    for (const [name, inner, deeper] of innerErrorsOf(value as object)) {
      if (lines.length < MOST_ERRORS) add(inner, `${name}: `, deeper ? `${indent}  ` : indent);
      else if (lines.length === MOST_ERRORS) lines.push(`(only the first ${MOST_ERRORS} errors are shown)`);
    }
  };
  try {
    if (isError(thrown) || hasDetails(thrown)) add(thrown, "", "");
  } catch {
    lines.push("(the rest of this error cannot be read)");
  }
  return lines.map((line) => `${line}\n`).join("");
}

/** Whether its trace would say more than its text, or its JSON, and a stack. */
export function hasDetails(value: unknown): boolean {
  if (typeof value !== "object" || value === null) return false;
  return innerErrorsOf(value).length > 0 || (isError(value) && propertiesOf(value).length > 0);
}

function innerErrorsOf(outer: object): InnerError[] {
  const { errors, suppressed, error: latest, cause } = outer as Record<string, unknown>;
  const inner: InnerError[] = Array.isArray(errors)
    ? errors.slice(0, MOST_ERRORS).map((one, index) => [`Error ${index + 1} of ${errors.length}`, one, true])
    : [];
  if (suppressed !== undefined) inner.push(["While disposing", latest, true], ["Suppressed", suppressed, true]);
  for (const [key, value] of Object.entries(outer)) {
    const isListed = key === "cause" || inner.some(([, listed]) => listed === value);
    if (isError(value) && !isListed) inner.push([`In ${key}`, value, true]);
  }
  if (cause !== undefined) inner.push(["Caused by", cause, false]);
  // The JSON of a plain object already shows all but the errors in it.
  return isError(outer) ? inner : inner.filter(([, value]) => isError(value));
}

/**
 * A line for each property such as `code`. An object is left out: that of an HTTP client's error holds the request,
 * with its credentials. A long value is left out whole, since a cut could leave half of a secret unmasked.
 */
function propertiesOf(error: Error): string[] {
  return Object.entries(error)
    .filter(([key, value]) => !SHOWN_ELSEWHERE.includes(key) && value !== undefined && Object(value) !== value)
    .slice(0, MOST_PROPERTIES)
    .map(([key, value]) => {
      const text = String(value);
      return `  ${key}: ${text.length > LONGEST_PROPERTY ? `(${text.length} characters)` : text}`;
    });
}

function textOf(value: unknown): string {
  if (isError(value)) {
    const stack = withoutOurFrames(String(value.stack ?? ""));
    // The message may have been changed since the stack was taken.
    const isCurrent = stack !== "" && stack.includes(value.message);
    const head = isCurrent ? stack : `${value.name}: ${value.message}\n${stack}`.trimEnd();
    return [head, ...propertiesOf(value)].join("\n");
  }
  try {
    const withDigits = (_key: string, part: unknown) => (typeof part === "bigint" ? String(part) : part);
    return typeof value === "object" ? JSON.stringify(value, withDigits) : String(value);
  } catch {
    return "(a value that cannot be shown)";
  }
}
