import * as v from "valibot";
import { isRecord } from "./yaml-file.ts";

/** What a setting may hold. */
export interface Kind<Value> {
  readonly schema: v.GenericSchema<unknown, Value>;
  /** Completes "must be …". */
  readonly expects: string;
  /** Turns what was typed into the schema's type, or leaves it for the schema to refuse. */
  read(typed: unknown, resolvePath: (path: string) => string): unknown;
}

const trim = (typed: unknown) => (typeof typed === "string" ? typed.trim() : typed);

function readNumber(typed: unknown): unknown {
  const text = trim(typed);
  return typeof text === "string" && /^[+-]?(\d[\d_]*\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text)
    ? Number(text.replaceAll("_", ""))
    : text;
}

export function text(expects = "text", accepts: (text: string) => boolean = () => true): Kind<string> {
  return { schema: v.pipe(v.string(), v.check(accepts)), expects, read: trim };
}

export const path: Kind<string> = {
  schema: v.string(),
  expects: "a path",
  read: (typed, resolvePath) => (typeof typed === "string" ? resolvePath(typed.trim()) : typed),
};

const RUNTIME_NAMES = ["built-in", "node"];

/** A path has a slash in it, so that a mistyped name is not taken for one. */
export const runtimeOrPath: Kind<string> = {
  schema: v.pipe(
    v.string(),
    v.check((value) => RUNTIME_NAMES.includes(value) || /[\\/]/.test(value)),
  ),
  expects: "built-in, node, or the path of a Node, such as /usr/bin/node",
  read(typed, resolvePath) {
    if (typeof typed !== "string") return typed;
    return /[\\/]/.test(typed) ? resolvePath(typed.trim()) : typed.trim().toLowerCase();
  },
};

export function whole(min: number, max = Number.MAX_SAFE_INTEGER): Kind<number> {
  return {
    schema: v.pipe(v.number(), v.integer(), v.minValue(min), v.maxValue(max)),
    expects: `a whole number ${max === Number.MAX_SAFE_INTEGER ? `of ${min} or more` : `from ${min} to ${max}`}`,
    read: readNumber,
  };
}

export const seconds: Kind<number> = {
  schema: v.pipe(v.number(), v.minValue(0), v.maxValue(1e9)),
  expects: "a number of seconds, 0 or more",
  read: readNumber,
};

export const flag: Kind<boolean> = {
  schema: v.boolean(),
  expects: "true or false",
  read(typed) {
    const word = String(trim(typed));
    return /^(true|yes|y|on|1)$/i.test(word) ? true : /^(false|no|n|off|0)$/i.test(word) ? false : typed;
  },
};

export function oneOf<const Word extends string>(...words: Word[]): Kind<Word> {
  return {
    schema: v.picklist(words),
    expects: `one of ${words.join(", ")}`,
    read: (typed) => (typeof typed === "string" ? typed.trim().toLowerCase() : typed),
  };
}

export function oneOrList(one: Kind<string>, most: number): Kind<string | string[]> {
  return {
    schema: v.union([one.schema, v.pipe(v.array(one.schema), v.minLength(1), v.maxLength(most))]),
    expects: `${one.expects}, or a list of 1 to ${most} such`,
    read: (typed) => (Array.isArray(typed) ? typed.map(trim) : trim(typed)),
  };
}

export const pathOrCommand: Kind<string | string[]> = {
  schema: v.union([v.string(), v.pipe(v.array(v.string()), v.minLength(1))]),
  expects: "a path, or a list of a command and its arguments",
  read: path.read,
};

export interface ServerEntry {
  address: string;
  priority: number;
  weight: number;
}

export function serverList(address: Kind<string>): Kind<ServerEntry[]> {
  const entry = v.strictObject({
    address: address.schema,
    priority: v.optional(whole(0).schema, 0),
    weight: v.optional(whole(1).schema, 1),
  });
  const readEntry = (typed: unknown) =>
    isRecord(typed)
      ? {
          ...typed,
          address: trim(typed.address),
          priority: readNumber(typed.priority ?? 0),
          weight: readNumber(typed.weight ?? 1),
        }
      : { address: trim(typed) };
  return {
    schema: v.pipe(v.array(entry), v.minLength(1), v.maxLength(64)),
    expects: "a list of 1 to 64 {address: host:port, priority: 0 or more, weight: 1 or more}",
    read: (typed) => (Array.isArray(typed) ? typed.map(readEntry) : typed),
  };
}
