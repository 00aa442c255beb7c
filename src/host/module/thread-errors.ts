// Node hands a thread's uncaught error to its parent whole. Bun and Deno drop its cause and its properties.
import type { Worker } from "node:worker_threads";
import { builtIn } from "../../runtime/built-in.ts";
import { isError } from "../../transaction/trace.ts";

const MARK = "prime-agent error";
const MOST_ERRORS = 32;

/** An error in a form that a port keeps. */
interface Packed {
  readonly values: Record<string, unknown>;
  readonly inner: Record<string, Packed | Packed[]>;
}

/** In a worker thread. The message arrives just before the error does. */
export function sendErrorDetailsToParent(): void {
  const { parentPort } = builtIn<typeof import("node:worker_threads")>("node:worker_threads");
  process.on("uncaughtExceptionMonitor", (error) => {
    try {
      if (isError(error)) parentPort?.postMessage({ [MARK]: pack(error, new Set()) });
    } catch {
      // A getter threw, or the port is closed. The error itself still arrives.
    }
  });
}

/** In the thread that starts workers. */
export function restoreErrorDetails(): void {
  process.on("worker", (worker: Worker) => {
    let latest: Packed | undefined;
    const emit = worker.emit.bind(worker) as (...args: unknown[]) => boolean;
    worker.emit = (event: unknown, ...args: unknown[]) => {
      const [first] = args;
      if (event === "message" && MARK in Object(first)) {
        latest = Object(first)[MARK];
        return true;
      }
      if (event === "error" && isError(first) && latest?.values.message === first.message) unpack(latest, first);
      return emit(event, ...args);
    };
  });
}

function pack(error: Error, seen: Set<Error>): Packed {
  seen.add(error);
  const { values, inner }: Packed = { values: {}, inner: {} };
  const fits = (value: Error) => !seen.has(value) && seen.size < MOST_ERRORS;
  for (const key of new Set(["name", "message", "stack", "cause", "errors", ...Object.keys(error)])) {
    const value: unknown = Reflect.get(error, key);
    if (isError(value)) {
      if (fits(value)) inner[key] = pack(value, seen);
    } else if (Array.isArray(value) && value.every(isError)) {
      inner[key] = value.flatMap((one) => (fits(one) ? pack(one, seen) : []));
    } else if (value !== undefined && canBeCloned(value)) values[key] = value;
  }
  return { values, inner };
}

function unpack({ values, inner }: Packed, error = new Error()): Error {
  const define = (key: string, value: unknown) => {
    const enumerable = !["name", "message", "stack", "cause", "errors"].includes(key);
    Reflect.defineProperty(error, key, { value, enumerable, writable: true, configurable: true });
  };
  for (const [key, value] of Object.entries(values)) define(key, value);
  for (const [key, packed] of Object.entries(inner))
    define(key, Array.isArray(packed) ? packed.map((one) => unpack(one)) : unpack(packed));
  return error;
}

function canBeCloned(value: unknown): boolean {
  try {
    structuredClone(value);
    return true;
  } catch {
    return false;
  }
}
