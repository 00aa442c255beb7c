// Checks what a host sends. Hosts import only its types, so that they start without valibot.
import * as v from "valibot";

const number = v.number("must be a number");
const text = v.string("must be a string");
const flag = v.boolean("must be a boolean");

const message = <const Type extends string, Fields extends v.ObjectEntries>(type: Type, fields: Fields) =>
  v.object({ type: v.literal(type), ...fields }, "is missing");

/** In bytes. A value of 1 MiB that is all BigInts has about 11 MiB of types. */
export const LONGEST_STATE_CALL = 16 * 1024 * 1024;

/** The fields of a call for state, from a host or a script. What is wrong within their types gets an error in reply. */
export const STATE_CALL = {
  op: text,
  key: v.nullish(text),
  value_json: v.nullish(text),
  types_json: v.nullish(text),
  prefix: v.nullish(text),
  after: v.nullish(text),
  limit: v.nullish(number),
};
export type StateCall = v.InferOutput<v.ObjectSchema<typeof STATE_CALL, undefined>>;

/** Likewise, for a step. */
export const STEP_CALL = {
  op: text,
  name: text,
  value_json: v.nullish(text),
  types_json: v.nullish(text),
  error: v.nullish(text),
};
export type StepCall = v.InferOutput<v.ObjectSchema<typeof STEP_CALL, undefined>>;

/** Keys, each followed by its stored value or by null. */
const pairs = v.custom<(string | null)[]>(
  (list) =>
    Array.isArray(list) && list.every((item, index) => typeof item === "string" || (item === null && index % 2)),
  "must be a list of keys and values",
);

const MESSAGES = [
  message("ready", {
    protocol: number,
    pipelined: v.nullish(flag),
    caches_state: v.nullish(flag),
    short_lines: v.nullish(flag),
    files: v.nullish(v.array(v.unknown(), "must be a list")),
  }),
  message("start", { id: number }),
  message("log", { id: number, text }),
  message("answer", {
    id: number,
    result_json: v.nullish(text),
    output_to_chain: v.nullish(flag),
    error: v.nullish(text),
    threw: v.nullish(flag),
  }),
  message("step", { id: number, call: number, ...STEP_CALL }),
  message("state", { id: number, call: number, ...STATE_CALL }),
  message("cached_state", { id: number, read: pairs, written: pairs }),
  message("recalled", {}),
  message("retire", { error: text, logs: v.nullish(text), id: v.nullish(number) }),
  message("fatal", { error: text, id: v.nullish(number) }),
];
const BY_TYPE = new Map<string, (typeof MESSAGES)[number]>(
  MESSAGES.map((schema) => [schema.entries.type.literal, schema]),
);

/** `isChecked` is on an answer whose result our own code has written, and so is JSON. No host can send that field. */
export type FromHost = v.InferOutput<(typeof MESSAGES)[number]> & { isChecked?: true };

/** Throws an error that says what is wrong. A message of an unknown type gives undefined, so that the protocol can grow. */
export function parseFromHost(line: string): FromHost | undefined {
  let parsed: { type?: unknown } | null;
  try {
    parsed = JSON.parse(line);
  } catch {
    throw new Error("a line is not JSON");
  }
  if (typeof parsed?.type !== "string") throw new Error("a line is not an object with a type");
  const schema = BY_TYPE.get(parsed.type);
  if (!schema) return undefined;
  const { success, output, issues } = v.safeParse(schema, parsed);
  if (success) return output;
  throw new Error(`${v.getDotPath(issues[0])} of ${parsed.type} ${issues[0].message}`);
}
