// The lines of `agent state export`: {"key":…,"value":…}, with "types" where the value has some. Users keep these files.
import { exactDigits, isJsonObject, parseExact } from "./exact-json.ts";
import { JsonScanner } from "./json-scanner.ts";
import { checkedValue, keyFault, partsOf, type StateEntry } from "./state.ts";

const FORM = 'expected one line of `agent state export`, such as {"key":"alice","value":100}';

export function lineOf({ key, value }: StateEntry): string {
  const { json, types } = partsOf(value);
  return `{"key":${JSON.stringify(key)},"value":${json}${types ? `,"types":${types}` : ""}}`;
}

/** Throws an error that says what is wrong with the line. */
export function entryOf(line: string): StateEntry {
  const { key: keyJson, value, types } = membersOf(line);
  if (keyJson === undefined || value === undefined)
    throw new Error(`"${keyJson ? "value" : "key"}" is missing; ${FORM}`);
  const key = JSON.parse(keyJson);
  const fault = keyFault(key);
  if (fault) throw new Error(fault);
  const stored = checkedValue(value, types);
  if (types !== undefined && !fits(JSON.parse(types), parseExact(value)))
    throw new Error(
      '"types" must be "bigint" for a whole number, "decimal" for any number, or an object with the types of members',
    );
  return { key, value: stored };
}

/** The JSON of each member, as it is written. */
function membersOf(line: string): Partial<Record<"key" | "value" | "types", string>> {
  const scanner = new JsonScanner(line);
  const notJson = () => new Error(`this is not a whole JSON object; ${FORM}`);
  const members: ReturnType<typeof membersOf> = {};
  if (scanner.next() !== "{") throw notJson();
  for (let token = scanner.next(); token !== "}"; token = scanner.next()) {
    if (token !== "key") throw notJson();
    const name = scanner.text;
    if (name !== "key" && name !== "value" && name !== "types")
      throw new Error(`${JSON.stringify(name.slice(0, 60))} does not belong here; ${FORM}`);
    if (name in members) throw new Error(`"${name}" is given twice`);
    const first = scanner.next();
    const { start } = scanner;
    if (!scanner.skipValue(first)) throw notJson();
    members[name] = line.slice(start, scanner.end);
  }
  if (scanner.next() !== "end") throw notJson();
  return members;
}

function fits(types: unknown, value: unknown): boolean {
  const digits = typeof value === "number" ? String(value) : exactDigits(value);
  if (types === "decimal") return digits !== undefined;
  if (types === "bigint") return /^-?\d+$/.test(digits ?? "");
  if (!isJsonObject(types) || !(isJsonObject(value) || Array.isArray(value))) return false;
  return Object.entries(types).every(([key, inner]) => fits(inner, (value as Record<string, unknown>)[key]));
}
