// Why a contract did not load, and whether a later try could go better.
import { encodingOf } from "../config/encoding.ts";
import { ConfigError } from "../config/error.ts";
import { readChunks, shortPath } from "../config/text-file.ts";
import type { Contract } from "../contract/find.ts";
import { ownershipFault } from "../runtime/ownership.ts";

/** The contract's own code failed as it started, perhaps for want of something outside it, such as its database. */
export class StartFailure extends ConfigError {
  get isAboutSomethingHeld(): boolean {
    return /EADDRINUSE|\bin use\b|\block(ed)?\b|BlockingIOError/i.test(this.message);
  }
}

/** Faults in the files themselves. JSON that does not parse may be the error page of a server that is starting. */
const LASTING = [
  /\b(Syntax|Indentation|Tab)Error\b(?!.*JSON)/,
  /cannot be loaded: [^\n:]+:\d+:\d+: /,
  /\bModuleNotFoundError\b|Cannot find (module|package)|Module not found|ERR_MODULE_NOT_FOUND/,
  /\bit must (export|define) /,
];

export function explainLoadFailure({ kind, path, args }: Contract, message: string): ConfigError {
  const cause = ownershipFault(path, "read") ?? (args || kind !== "python" ? undefined : encodingFault(path));
  if (cause) return new ConfigError(`${shortPath(path)} cannot be loaded: ${cause}`);
  const hasRun = kind !== "script" && kind !== "stdin" && message.includes(" cannot be loaded: ");
  return hasRun && !LASTING.some((pattern) => pattern.test(message))
    ? new StartFailure(message)
    : new ConfigError(message);
}

/** Python only speaks of null bytes. */
function encodingFault(path: string): string | undefined {
  const [start = Buffer.of()] = readChunks(path);
  const encoding = encodingOf(start);
  return encoding === "utf-8" ? undefined : `this is ${encoding.toUpperCase()} text; save the file as UTF-8`;
}
