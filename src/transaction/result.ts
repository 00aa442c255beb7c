import { failure } from "./answer.ts";
import { isJsonObject, parseExact, stringifyExact } from "./exact-json.ts";
import { auditJson, isPlainJson, isPromise } from "./json-audit.ts";
import { misnamedKey, spellsChainFlag } from "./result-keys.ts";
import { withRuntimeAdvice } from "./runtime-gaps.ts";
import { hasDetails, isError, traceOf } from "./trace.ts";
import type { Outcome } from "./types.ts";

const MOST_KEYS_NAMED = 20;

/** What a contract gave, whose key for the chain flag depends on its language. Warnings are in `logs`. Never throws. */
export function outcomeOf(result: unknown, flag: "outputToChain" | "output_to_chain"): Outcome {
  const expected = `expected an object with data, ${flag} and error`;
  try {
    if (!isJsonObject(result)) return failure(`the contract gave ${describe(result)}; ${expected}`);
    if (isError(result) && !("error" in result))
      return failure(
        `the contract gave an Error in place of a result (${errorText(result)}); ${expected}`,
        traceOf(result),
      );
    if (!("data" in result || flag in result || "error" in result)) {
      return failure(`the contract gave an object with none of the keys; ${expected}`);
    }
    const others = Object.keys(result).filter(
      (key) => key !== "data" && key !== flag && key !== "error" && result[key] !== undefined,
    );
    const misnamed = others.length > 0 ? misnamedKey(result, others, flag) : undefined;
    if (misnamed !== undefined) return failure(`the contract gave ${misnamed}; ${expected}`);
    const toChain = result[flag] ?? false;
    if (typeof toChain !== "boolean") return failure(`${flag} is ${describe(toChain)}; expected true or false`);

    const { text: resultJson, losses } = write(result.data, "data");
    const ignored = others.filter((key) => !spellsChainFlag(key)).slice(0, MOST_KEYS_NAMED);
    let logs = warnings(losses);
    if (ignored.length > 0) logs += warnings([`only data, ${flag} and error are read, and not ${ignored.join(", ")}`]);
    const { error } = result;
    if (!error) return { resultJson, outputToChain: toChain, logs, error: "" };
    if (hasDetails(error)) logs += traceOf(error);
    // A script's error is read in the agent, whose runtime has nothing to do with it.
    const text = flag === "outputToChain" ? withRuntimeAdvice(errorText(error), error) : errorText(error);
    return { resultJson, outputToChain: toChain, logs, error: text };
  } catch (error) {
    return failure(`the result cannot be written as JSON: ${isError(error) ? error.message : "it threw"}`);
  }
}

/** The standard output of a `script` contract. */
export function scriptOutcome(stdout: string): Outcome {
  try {
    return outcomeOf(parseExact(stdout), "output_to_chain");
  } catch {
    // The output is quoted whole. The engine cuts it, since a cut here could leave half of a secret unmasked.
    const what = stdout.trim() === "" ? "printed nothing" : "printed something that is not JSON";
    const error = `the script ${what}; expected {"data": …, "output_to_chain": …, "error": …} on stdout, and logs on stderr`;
    return failure(stdout.trim() === "" ? error : `${error}. It printed: ${stdout}`);
  }
}

/** The standard output of a `stdin` contract. */
export function stdinOutcome(stdout: string): Outcome {
  let result: unknown;
  try {
    result = JSON.parse(stdout);
  } catch {
    // It becomes a raw response.
  }
  const object = isJsonObject(result) ? result : undefined;
  const fault = object && stdinFlagFault(object);
  if (fault) return failure(fault);
  const isBroken = !object && /^\s*\{/.test(stdout);
  const logs = isBroken
    ? warnings(["the output starts like a JSON object but is not one, so it became rawResponse"])
    : "";
  const resultJson = object ? stdout.trim() : JSON.stringify({ rawResponse: stdout });
  return { resultJson, outputToChain: object?.OUTPUT_TO_CHAIN !== false, logs, error: "" };
}

/** A stdin contract's result goes on chain by default, so a flag that is not understood must not be passed over. */
function stdinFlagFault(result: Record<string, unknown>): string | undefined {
  const given = result.OUTPUT_TO_CHAIN ?? undefined;
  if (given !== undefined && typeof given !== "boolean")
    return `OUTPUT_TO_CHAIN is ${describe(given)}; expected true or false`;
  const misnamed = Object.keys(result).find(
    (key) => key !== "OUTPUT_TO_CHAIN" && spellsChainFlag(key) && result[key] !== given,
  );
  return misnamed && `the contract gave ${misnamed}; a stdin contract's chain flag is OUTPUT_TO_CHAIN`;
}

/** The text is JSON.stringify's own, as a template's would be. Throws an error that names the path of a fault. */
function write(value: unknown, name: string): { text: string; losses: readonly string[] } {
  if (value === undefined) return { text: "", losses: [] };
  let text: string | undefined;
  try {
    text = stringifyExact(value);
  } catch (error) {
    const { fault } = auditJson(value, name);
    throw fault ? new Error(fault) : error;
  }
  if (text === undefined) throw new Error(`${name} is ${describe(value)}`);
  if (isPlainJson(value)) return { text, losses: [] };
  const { fault, losses } = auditJson(value, name);
  if (fault) throw new Error(fault);
  return { text, losses };
}

function warnings(sentences: readonly string[]): string {
  return sentences.length === 0 ? "" : sentences.map((sentence) => `warning: ${sentence}\n`).join("");
}

/** Never empty, since an empty error means success. */
function errorText(error: unknown): string {
  if (typeof error === "string") return error;
  if (!isError(error)) return write(error, "error").text;
  return String(error.message || error.name || "") || "the contract gave an error with no text";
}

function describe(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (isPromise(value)) return "a promise";
  if (typeof value === "object")
    return Array.isArray(value) ? "an array" : isJsonObject(value) ? "an object" : "a number";
  return `a ${typeof value}`;
}
