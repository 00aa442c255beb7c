import { canonicalNumber } from "./canonical-number.ts";
import { jsonDigest } from "./json-digest.ts";
import { JsonScanner } from "./json-scanner.ts";

const spellScalar = (written: string) => canonicalNumber(written) ?? written;

/** A transaction's values at those paths, without the missing ones and without repeats. */
export function orderKeys(transactionJson: string, paths: readonly string[]): string[] {
  return [...new Set(paths.flatMap((path) => orderKey(transactionJson, path) ?? []))];
}

/**
 * The value at a dotted path of a transaction, as a text that equal values share. A number and the string of its digits
 * are one key. Undefined if the value is missing or null, or if the transaction is not JSON.
 */
export function orderKey(transactionJson: string, path: string): string | undefined {
  const json = path
    .split(".")
    .reduce<string | undefined>((outer, step) => outer && childOf(outer, step), transactionJson);
  if (json === undefined || json === "" || json === "null") return undefined;
  if (json.startsWith('"')) return JSON.parse(json);
  return /^[[{]/.test(json) ? jsonDigest(json, { spellScalar }) : spellScalar(json);
}

/** The JSON of an object's member or an array's item. Of repeated keys the last counts, as it does for the contract. */
export function childOf(json: string, step: string): string | undefined {
  const scanner = new JsonScanner(json);
  const opening = scanner.next();
  if (opening !== "{" && opening !== "[") return undefined;
  const wantedIndex = /^(0|[1-9]\d*)$/.test(step) ? Number(step) : -1;
  let child: string | undefined;
  for (let token = scanner.next(), index = 0; scanner.depth > 0; token = scanner.next(), index++) {
    const isWanted = token === "key" ? scanner.text === step : index === wantedIndex;
    if (token === "key") token = scanner.next();
    const { start } = scanner;
    if (!scanner.skipValue(token)) return undefined;
    if (isWanted) child = json.slice(start, scanner.end);
  }
  return scanner.next() === "end" ? child : undefined;
}
