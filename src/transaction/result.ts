import { failure } from "./answer.ts";
import { isJsonObject, parseExact } from "./exact-json.ts";
import type { Outcome } from "./types.ts";

/** What a contract gave, whose key for the chain flag depends on its language. Never throws. */
export function outcomeOf(result: unknown, flag: "outputToChain" | "output_to_chain"): Outcome {
  const expected = `expected an object with data, ${flag} and error`;
  try {
    if (!isJsonObject(result)) return failure(`the contract gave ${describe(result)}; ${expected}`);
    const otherFlag = flag === "outputToChain" ? "output_to_chain" : "outputToChain";
    if (!["data", flag, "error"].some((key) => key in result)) {
      return failure(`the contract gave an object with none of the keys; ${expected}`);
    }
    if (otherFlag in result && !(flag in result)) return failure(`the contract gave ${otherFlag}; ${expected}`);
    const toChain = result[flag] ?? false;
    if (typeof toChain !== "boolean") return failure(`${flag} is ${describe(toChain)}; expected true or false`);
    return { resultJson: stringify(result.data), outputToChain: toChain, logs: "", error: errorText(result.error) };
  } catch (error) {
    return failure(`the result cannot be written as JSON: ${error instanceof Error ? error.message : "it threw"}`);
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
  const resultJson = object ? stdout.trim() : JSON.stringify({ rawResponse: stdout });
  return { resultJson, outputToChain: object?.OUTPUT_TO_CHAIN !== false, logs: "", error: "" };
}

/** A BigInt becomes a JSON number with all its digits. */
function stringify(data: unknown): string {
  if (data === undefined) return "";
  let text: string | undefined;
  try {
    text = JSON.stringify(data);
  } catch {
    text = JSON.stringify(data, (_key, value) => (typeof value === "bigint" ? JSON.rawJSON(String(value)) : value));
  }
  if (text === undefined) throw new Error(`data is ${describe(data)}`);
  return text;
}

function errorText(error: unknown): string {
  if (!error) return "";
  if (typeof error === "string") return error;
  return error instanceof Error ? error.message || error.name : stringify(error);
}

function describe(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (typeof value === "object")
    return Array.isArray(value) ? "an array" : isJsonObject(value) ? "an object" : "a number";
  return `a ${typeof value}`;
}
