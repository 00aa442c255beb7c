// A contract's state, as every part sees it: requests, replies, writes and limits.
import { JsonScanner } from "./json-scanner.ts";
import type { Secrets } from "./secrets.ts";

const KIB = 1024;
const MIB = KIB * KIB;

export const STATE_LIMITS = {
  keyBytes: KIB,
  valueBytes: MIB,
  /** How deeply a value's objects and arrays may be nested. */
  valueDepth: 200,
  /** The keys and the new values that one transaction writes. */
  writeBytes: 8 * MIB,
  /** The old values that one transaction replaces or deletes, which its record keeps. */
  replacedBytes: 64 * MIB,
  defaultListed: 100,
  mostListed: 1000,
  listBytes: 32 * MIB,
  /** The calls of one attempt that wait for its turn. */
  queuedBytes: 64 * MIB,
};

/**
 * A value as it is stored: its JSON on one line, with every digit. If it holds numbers that have to come back as a BigInt
 * or a Decimal, a second line says which: JSON of the same shape, with "bigint" or "decimal" in their places, and with
 * objects for arrays. Journals store this form.
 */
export type StoredValue = string;

export interface StateEntry {
  readonly key: string;
  readonly value: StoredValue;
}

/** Where a value is undefined, the key does not exist. */
export interface StateWrite {
  readonly key: string;
  readonly before: StoredValue | undefined;
  readonly after: StoredValue | undefined;
}

export interface ListRange {
  readonly prefix: string;
  readonly after?: string | undefined;
}

export type StateRequest =
  | { readonly op: "get"; readonly key: string }
  | { readonly op: "set"; readonly key: string; readonly value: StoredValue }
  | { readonly op: "delete"; readonly key: string }
  | ({ readonly op: "list"; readonly limit: number } & ListRange)
  /** The host has given the contract this value without asking. If it is wrong, the attempt is void. */
  | { readonly op: "assume"; readonly key: string; readonly value: StoredValue | undefined };

export interface StateReply {
  readonly value?: StoredValue | undefined;
  readonly entries?: readonly StateEntry[] | undefined;
  readonly error?: string | undefined;
  /** The attempt is void, and its runner is to stop it. The contract is told nothing, lest it act on a false error. */
  readonly abandon?: boolean | undefined;
}

export interface StateReader {
  get(key: string): StoredValue | undefined;
  /** In order of the keys' UTF-8 bytes, and read only as far as it is iterated. */
  list(range: ListRange): Iterable<StateEntry>;
}

export const storedValue = (json: string, types?: string | null): StoredValue => (types ? `${json}\n${types}` : json);

export function partsOf(value: StoredValue): { json: string; types: string | undefined } {
  const at = value.indexOf("\n");
  return at < 0 ? { json: value, types: undefined } : { json: value.slice(0, at), types: value.slice(at + 1) };
}

const LONE_SURROGATE = /[\ud800-\udbff](?![\udc00-\udfff])|(?<![\ud800-\udbff])[\udc00-\udfff]/g;

/** Why this cannot be a key, if it cannot. `name` is what the caller calls it. */
export function keyFault(key: unknown, name = "key"): string | undefined {
  if (typeof key !== "string") return `the ${name} must be a string, and is ${key === null ? "null" : typeof key}`;
  if (key === "" && name === "key") return "the key is empty";
  const bytes = Buffer.byteLength(key);
  if (bytes > STATE_LIMITS.keyBytes) return `the ${name} is ${bytes} bytes, over the limit of 1 KiB`;
  return bytes !== key.length && key.search(LONE_SURROGATE) >= 0 ? `the ${name} is not well-formed Unicode` : undefined;
}

export function limitFault(limit: number): string | undefined {
  if (Number.isInteger(limit) && limit >= 1 && limit <= STATE_LIMITS.mostListed) return undefined;
  return `the limit of a list must be a whole number from 1 to ${STATE_LIMITS.mostListed}, got ${limit}`;
}

export function sizeFault(json: string): string | undefined {
  const bytes = Buffer.byteLength(json);
  return bytes > STATE_LIMITS.valueBytes ? `the value is ${bytes} bytes as JSON, over the limit of 1 MiB` : undefined;
}

export const TOO_DEEP = `the value is nested over the limit of ${STATE_LIMITS.valueDepth} levels`;
export const TRANSACTION_OVER = "the transaction is over, and can no longer use state";
export const TOO_MANY_QUEUED =
  "the calls that wait for the transaction's turn are over the limit of 64 MiB; await them";
export const TOO_MANY_WRITES = "the transaction's writes are over the limit of 8 MiB";

/** Makes a stored value of any JSON that a program or a file gives. Throws an error that says why it cannot. */
export function checkedValue(json: string, types?: string | null): StoredValue {
  const compact = compactJson(json, "the value");
  const fault = sizeFault(compact);
  if (fault) throw new Error(fault);
  if (types && types.length > 16 * STATE_LIMITS.valueBytes) throw new Error("the value's types are too long");
  return storedValue(compact, types && compactJson(types, "the value's types"));
}

function compactJson(json: string, name: string): string {
  if (/^-?[1-9]\d*$/.test(json)) return json;
  const scanner = new JsonScanner(json);
  let compact = "";
  let copied = 0;
  for (let end = 0, token = scanner.next(); ; end = scanner.end, token = scanner.next()) {
    if (token === "invalid") throw new Error(`${name} is not JSON`);
    if (scanner.depth > STATE_LIMITS.valueDepth) throw new Error(TOO_DEEP);
    // Between two tokens stands at most a comma or a colon, and white space.
    if (scanner.start - end > 1 || (scanner.start > end && json.charCodeAt(end) <= 0x20)) {
      compact += json.slice(copied, end) + json.slice(end, scanner.start).trim();
      copied = scanner.start;
    }
    if (token === "end") break;
  }
  return (compact + json.slice(copied)).replace(LONE_SURROGATE, (unit) => `\\u${unit.charCodeAt(0).toString(16)}`);
}

/** The name of a secret that stands in one of the value's strings or keys. The digits of a number do not count. */
export function secretIn(value: StoredValue, secrets: Secrets): string | undefined {
  if (secrets.foundIn(value) === undefined) return undefined;
  const { json } = partsOf(value);
  const scanner = new JsonScanner(json);
  for (let token = scanner.next(); token !== "end" && token !== "invalid"; token = scanner.next()) {
    const name = (token === "string" || token === "key") && secrets.foundIn(json.slice(scanner.start, scanner.end));
    if (name) return name;
  }
  return undefined;
}

/** Roughly the memory that they hold. */
export function sizeOfWrites(writes: readonly StateWrite[] | undefined): number {
  let size = 0;
  if (writes) for (const { key, before = "", after = "" } of writes) size += key.length + before.length + after.length;
  return size;
}

/** Roughly the memory that a request holds while it waits. */
export function queuedSizeOf(request: StateRequest): number {
  return 128 + (request.op === "list" ? 0 : request.key.length) + (request.op === "set" ? request.value.length : 0);
}

/** Orders text as its UTF-8 bytes would be. That differs from `<` only where a surrogate meets U+E000 to U+FFFF. */
function compareKeys(one: string, other: string): number {
  let at = 0;
  while (at < one.length && one[at] === other[at]) at++;
  return (one.codePointAt(at) ?? -1) - (other.codePointAt(at) ?? -1);
}

export function isInRange(key: string, { prefix, after }: ListRange): boolean {
  return key.startsWith(prefix) && (after === undefined || compareKeys(key, after) > 0);
}

/** A state with changes on top of it. A change to undefined is a deletion. */
export function withChanges(base: StateReader, changes: ReadonlyMap<string, StoredValue | undefined>): StateReader {
  return {
    get: (key) => (changes.has(key) ? changes.get(key) : base.get(key)),
    *list(range) {
      const added: StateEntry[] = [];
      for (const [key, value] of changes) if (value !== undefined && isInRange(key, range)) added.push({ key, value });
      added.sort((a, b) => compareKeys(b.key, a.key));
      for (const entry of base.list(range)) {
        while (added.length > 0 && compareKeys((added.at(-1) as StateEntry).key, entry.key) < 0)
          yield added.pop() as StateEntry;
        if (!changes.has(entry.key)) yield entry;
      }
      yield* added.reverse();
    },
  };
}
