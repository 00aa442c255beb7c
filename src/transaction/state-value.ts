// Between JavaScript's values and stored ones. What would not come back as it went in is refused.
import { canonicalNumber } from "./canonical-number.ts";
import { JsonScanner, type Token } from "./json-scanner.ts";
import { partsOf, STATE_LIMITS, type StoredValue, sizeFault, storedValue, TOO_DEEP } from "./state.ts";

type Types = string | { [key: string]: Types | undefined };

/** Throws an error that names the limit, or the path and the type. */
export function encodeValue(value: unknown): StoredValue {
  const writer = new ValueWriter();
  const types = writer.write(value);
  const fault = sizeFault(writer.json);
  if (fault) throw new RangeError(fault);
  return storedValue(writer.json, types);
}

class ValueWriter {
  json = "";
  readonly #path: (string | number)[] = [];
  readonly #open: object[] = [];

  /** Gives the JSON of the value's types, if it has any that need saying. */
  write(value: unknown): string | undefined {
    if (this.json.length > STATE_LIMITS.valueBytes)
      throw new RangeError("the value is over the limit of 1 MiB as JSON");
    if (typeof value === "string") this.json += JSON.stringify(value);
    else if (typeof value === "number") this.json += this.#number(value);
    else if (typeof value === "boolean" || typeof value === "bigint" || value === null) this.json += String(value);
    else if (typeof value === "object") return this.#members(value);
    else this.#refuse(value === undefined ? "undefined" : `a ${typeof value}`);
    return typeof value === "bigint" ? '"bigint"' : undefined;
  }

  #number(value: number): string {
    if (!Number.isFinite(value)) this.#refuse(String(value));
    if (Object.is(value, -0)) return "-0.0";
    // Plain digits beyond the safe range would come back as a BigInt.
    return Math.abs(value) > Number.MAX_SAFE_INTEGER ? value.toExponential() : String(value);
  }

  #members(value: object): string | undefined {
    const isArray = Array.isArray(value);
    const prototype = Object.getPrototypeOf(value);
    // An object of another realm has another Object.prototype, which likewise has none above it.
    const isPlain = isArray
      ? Array.isArray(prototype)
      : prototype === null || Object.getPrototypeOf(prototype) === null;
    if (!isPlain) this.#refuse(`a ${value.constructor?.name || "class instance"}`);
    if (this.#open.includes(value)) this.#refuse("circular");
    if (this.#open.push(value) > STATE_LIMITS.valueDepth) throw new RangeError(TOO_DEEP);

    const types: string[] = [];
    let separator = "";
    this.json += isArray ? "[" : "{";
    for (const key of isArray ? value.keys() : Object.keys(value)) {
      this.json += isArray ? separator : `${separator}${JSON.stringify(key)}:`;
      separator = ",";
      this.#path.push(key);
      const inner = this.write((value as Record<string, unknown>)[key]);
      if (inner) types.push(`${JSON.stringify(String(key))}:${inner}`);
      this.#path.pop();
    }
    this.json += isArray ? "]" : "}";
    this.#open.pop();
    return types.length > 0 ? `{${types.join()}}` : undefined;
  }

  #refuse(what: string): never {
    const step = (key: string | number) =>
      /^[A-Za-z_$][\w$]*$/.test(String(key)) ? `.${key}` : `[${JSON.stringify(key)}]`;
    const path = `value${this.#path.map(step).join("")}`;
    throw new TypeError(`${path} is ${what}, which would not come back as it is; state holds JSON values and BigInt`);
  }
}

/** Matches wherever a number may have more digits, or a larger exponent, than a double holds. */
const MAY_LOSE_DIGITS = /[\d.]{16}|[eE][+-]?\d{3}/;

/** A whole number beyond the safe range comes back as a BigInt, whoever stored it. Throws rather than lose a digit. */
export function decodeValue(value: StoredValue): unknown {
  const { json, types } = partsOf(value);
  if (!types && !MAY_LOSE_DIGITS.test(json)) return JSON.parse(json);
  const scanner = new JsonScanner(json);
  return read(scanner, scanner.next(), types && JSON.parse(types));
}

function read(scanner: JsonScanner, token: Token, types: Types | undefined): unknown {
  if (token === "string") return scanner.text;
  if (token === "scalar") return readScalar(scanner.text, types === "bigint");
  const members: [string, unknown][] = [];
  for (let next = scanner.next(); next !== "}" && next !== "]"; next = scanner.next()) {
    const key = next === "key" ? scanner.text : String(members.length);
    const inner = typeof types === "object" ? types?.[key] : undefined;
    members.push([key, read(scanner, next === "key" ? scanner.next() : next, inner)]);
  }
  return token === "{" ? Object.fromEntries(members) : members.map(([, item]) => item);
}

function readScalar(text: string, isBigInt: boolean): unknown {
  const value: unknown = JSON.parse(text);
  if (typeof value !== "number") return value;
  if (/^-?\d+$/.test(text) && (isBigInt || !Number.isSafeInteger(value))) return BigInt(text);
  if (canonicalNumber(String(value)) === canonicalNumber(text)) return value;
  throw new RangeError(`the value holds the number ${text.slice(0, 60)}, which JavaScript cannot represent exactly`);
}
