import type { ArgsDef, CommandDef, ParsedArgs } from "citty";
import type { Sources } from "../config/layers.ts";
import { codeOf, reasonOf } from "../runtime/errors.ts";
import { note, writeOrFail } from "../runtime/output.ts";
import type { Runtime } from "../runtime/runtime.ts";
import type { Service } from "../service/installed.ts";

/** The command line is wrong; exit 2. */
export class UsageError extends Error {}

/** What a command is given besides its own arguments. */
export interface Invocation {
  readonly runtime: Runtime;
  readonly sources: Sources;
  /** What --name gave. */
  readonly name: string | undefined;
  /** The service that --name or --config means. Its settings are in `sources`. */
  readonly service: Service | undefined;
  /** Every value of a flag that may be repeated. */
  all(flag: string): string[];
}

export interface CommandSpec<Args extends ArgsDef> {
  readonly description: string;
  readonly args?: Args;
  /** Gives the exit status. */
  run(args: ParsedArgs<Args>, invocation: Invocation): Promise<number>;
}

export function command<const Args extends ArgsDef>({ description, args, run }: CommandSpec<Args>): CommandDef {
  return {
    meta: { description },
    args: args ?? {},
    run: (context) => run(context.args as ParsedArgs<Args>, context.data),
  };
}

export const JSON_FLAG = { json: { type: "boolean", description: "Print JSON" } } as const;

/** Prints a line of results. When the reader has gone, as `head` does, there is nothing left to do. */
export function print(line = ""): void {
  const error = writeOrFail(1, `${line}\n`);
  if (!error) return;
  if (codeOf(error) !== "EPIPE") note(`the output is incomplete: ${reasonOf(error)}`);
  process.exit(1);
}

/** Prints a line for each item, many at a time. */
export function printLines<Item>(items: Iterable<Item>, lineOf: (item: Item) => string): void {
  let text = "";
  for (const item of items) {
    text += `${lineOf(item)}\n`;
    if (text.length < 65536) continue;
    print(text.slice(0, -1));
    text = "";
  }
  if (text) print(text.slice(0, -1));
}

export function wholeNumber(flag: string, text: string, max = Number.MAX_SAFE_INTEGER): number {
  if (/^\d+$/.test(text) && Number(text) <= max) return Number(text);
  const range = max === Number.MAX_SAFE_INTEGER ? "" : ` up to ${max}`;
  throw new UsageError(`--${flag} must be a whole number${range}, got ${JSON.stringify(text)}`);
}
