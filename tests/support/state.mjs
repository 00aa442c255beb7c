// Contracts of every kind that make the same calls for state, and a way to ask them for it.
import { readFileSync } from "node:fs";
import { ON_NODE, setUp } from "./agent.mjs";
import { fixture } from "./prime.mjs";

const text = (name) => readFileSync(fixture(`state/${name}`), "utf8");

export const STATE_MODULE = { files: { "process.js": text("process.mjs") } };
const OTHER_KINDS = {
  "plain Python": { files: { "process.py": text("plain.py") } },
  "async Python": { files: { "process.py": text("async.py") } },
  script: { files: { "process.sh": text("process.sh") }, isScript: true },
  stdin: { files: { "process.sh": text("process.sh") }, isScript: true, settings: { contract_kind: "stdin" } },
};
/** contract_runtime changes nothing for the other kinds, which the runs on Bun and Deno cover. */
export const STATE_KINDS = { module: STATE_MODULE, ...(!ON_NODE && OTHER_KINDS) };

const quote = (word) => `'${String(word ?? "").replaceAll("'", "'\\''")}'`;

/** Each call is a list such as ["set", key, value]. `others` may hold an `error`, and values for order_by. */
export function payloadOf(calls, others = {}) {
  const words = calls.map((call) => (call[0] === "set" ? [call[0], call[1], JSON.stringify(call[2])] : call));
  const lines = [...words, ...(others.error ? [["fail", others.error]] : [])].map(
    (call) => `${call.map(quote).join(" ")}\n`,
  );
  return { calls, shell: Buffer.from(lines.join("")).toString("base64"), ...others };
}

/** Gives an answer's list of values, or its error. */
export const valuesOf = ({ error, result }) => error || (result.data ?? result);

export function stateCalls(prime) {
  const submit = (calls, others, options) => prime.submit(payloadOf(calls, others), options);
  const answerTo = async (id) => valuesOf(await prime.answerTo(id));
  return { submit, answerTo, ask: (...args) => answerTo(submit(...args)) };
}

export async function setUpState(t, kind = STATE_MODULE, settings = {}) {
  const scene = await setUp(t, { files: kind.files, settings: { ...kind.settings, ...settings } });
  return { ...scene, ...stateCalls(scene.prime) };
}
