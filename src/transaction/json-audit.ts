// Finds, by path, what JSON would silently lose from a value, and what it cannot write at all.
import { exactDigits } from "./exact-json.ts";
import { isError } from "./trace.ts";

const MOST_LOSSES = 100;
const DEEPEST_QUICK_LOOK = 32;
/** Bun gives these a `toJSON`. */
const WRITTEN_BY_BUN_ALONE = ["Headers", "URLSearchParams", "FormData"];

export interface Audit {
  /** Sentences such as "data.total is NaN, which JSON writes as null". */
  readonly losses: string[];
  /** Why the value must not be an answer. */
  readonly fault?: string;
}

/** A quick look, which nearly every result passes: only plain objects, arrays and JSON's own values. */
export function isPlainJson(value: unknown, depth = 0): boolean {
  if (typeof value !== "object")
    return typeof value === "string" || typeof value === "boolean" || Number.isFinite(value);
  if (value === null) return true;
  if (depth > DEEPEST_QUICK_LOOK) return false;
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Array.prototype) {
    for (const item of value as unknown[]) if (!isPlainJson(item, depth + 1)) return false;
    return true;
  }
  if (prototype !== Object.prototype && prototype !== null) return false;
  for (const key in value) {
    const member = (value as Record<string, unknown>)[key];
    if (member !== undefined && !isPlainJson(member, depth + 1)) return false;
  }
  return true;
}

export function isPromise(value: unknown): boolean {
  return Object(value) === value && typeof (value as PromiseLike<unknown>).then === "function";
}

class Fault extends Error {}

/** Walks the value as JSON.stringify does. `name` starts each path. */
export function auditJson(root: unknown, name: string): Audit {
  const losses: string[] = [];
  let lossCount = 0;
  const keys: (string | number)[] = [];
  /** The objects that are being walked, each with the length of its path. */
  const open = new Map<unknown, number>();
  const path = (length = keys.length) => name + keys.slice(0, length).map(stepTo).join("");
  const lose = (what: string, fate: string) => {
    if (++lossCount <= MOST_LOSSES) losses.push(`${path()} is ${what}, which JSON ${fate}`);
  };

  const walk = (given: unknown, isItem: boolean): void => {
    if (isPromise(given)) throw new Fault(`${path()} is a promise; await it`);
    const { toJSON } = Object(given);
    const value = typeof toJSON === "function" ? toJSON.call(given, String(keys.at(-1) ?? "")) : given;
    if (typeof toJSON === "function" && WRITTEN_BY_BUN_ALONE.includes(kindOf(given)))
      return lose(`a ${kindOf(given)}`, "writes with its content here, but as {} on Node");
    if (given instanceof Date && value === null) return lose("an invalid Date", "writes as null");
    if (typeof value === "number" && !Number.isFinite(value)) return lose(String(value), "writes as null");
    // An optional member that is undefined is too common to be worth a word.
    if (value === undefined) return isItem ? lose("undefined", "writes as null") : undefined;
    if (typeof value === "function" || typeof value === "symbol")
      return lose(`a ${typeof value}`, isItem ? "writes as null" : "leaves out");
    if (typeof value !== "object" || value === null || exactDigits(value) !== undefined) return;
    if (value !== given && isPromise(value)) throw new Fault(`${path()} has a toJSON that gives a promise`);
    if (open.has(value)) throw new Fault(`${path()} is circular: it is ${path(open.get(value))} again`);

    const isArray = Array.isArray(value);
    const hidden = isArray ? undefined : hiddenContentOf(value);
    if (hidden) lose(hidden, Object.keys(value).length === 0 ? "writes as {}" : "writes without its content");
    if (ArrayBuffer.isView(value)) return;
    open.set(value, keys.length);
    for (const key of isArray ? value.keys() : Object.keys(value)) {
      keys.push(key);
      walk(value[key], isArray);
      keys.pop();
    }
    open.delete(value);
  };

  try {
    walk(root, false);
  } catch (error) {
    if (error instanceof Fault) return { losses, fault: error.message };
    const reason = isError(error) ? error.message : "no reason given";
    // Past the stack's depth, the whole path would be longer than an error may be.
    return { losses, fault: `reading ${path(Math.min(keys.length, 64))} threw: ${reason}` };
  }
  if (lossCount > MOST_LOSSES) losses.push(`JSON loses ${lossCount - MOST_LOSSES} more values of ${name}`);
  return { losses };
}

function stepTo(key: string | number): string {
  return typeof key === "string" && /^[A-Za-z_$][\w$]*$/.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`;
}

function kindOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice("[object ".length, -1);
}

/** Names an object that keeps its content where JSON does not look. */
function hiddenContentOf(value: object): string | undefined {
  if (isError(value)) return Object.keys(value).includes("message") ? undefined : "an Error";
  if (value instanceof Map) return "a Map";
  if (value instanceof Set) return "a Set";
  const kind = kindOf(value);
  const isWritten = /^(Object|Number|String|Boolean|BigInt|\w+\d\w*Array)$/.test(kind) || Object.keys(value).length > 0;
  return isWritten ? undefined : `${/^[AEIO]/.test(kind) ? "an" : "a"} ${kind}`;
}
