// Writes to state, for people and for programs to read.
import type { Secrets } from "../transaction/secrets.ts";
import { partsOf, type StateWrite, type StoredValue } from "../transaction/state.ts";
import { type Difference, type DiffOptions, diff } from "./diff.ts";
import { resultOf } from "./transaction.ts";

const LONGEST_SHOWN = 200;

/** As JSON would give it, with every digit. */
export const plainValue = (value: StoredValue | undefined): unknown => value && resultOf(partsOf(value).json);

/** Stringified, it has no `before` where the key was new, and no `after` where the key was deleted. */
export function plainWrite({ key, before, after }: StateWrite) {
  return { key, before: plainValue(before), after: plainValue(after) };
}

export function maskedWrite({ key, before, after }: StateWrite, secrets: Secrets): StateWrite {
  return { key: secrets.mask(key), before: before && secrets.mask(before), after: after && secrets.mask(after) };
}

export function showValue(value: StoredValue): string {
  const { json } = partsOf(value);
  return json.length > LONGEST_SHOWN ? `${json.slice(0, LONGEST_SHOWN)}…` : json;
}

export function showChange({ before, after }: StateWrite): string {
  return `${before === undefined ? "(nothing)" : showValue(before)} → ${after === undefined ? "(deleted)" : showValue(after)}`;
}

/** One line, whatever the key holds. */
export function showWrite(write: StateWrite): string {
  return `${JSON.stringify(write.key)}: ${showChange(write)}`;
}

/** Compares what two runs left in the keys that they wrote. */
export function diffWrites(was: readonly StateWrite[], now: readonly StateWrite[], options: DiffOptions): Difference[] {
  const byKey = (writes: readonly StateWrite[]) => new Map(writes.map((write) => [write.key, write]));
  const [old, fresh] = [byKey(was), byKey(now)];
  const leftBy = (write: StateWrite | undefined) =>
    write && (write.after === undefined ? "(deleted)" : plainValue(write.after));
  const typesOf = (write: StateWrite | undefined) => write?.after && partsOf(write.after).types;

  return [...new Set([...old.keys(), ...fresh.keys()])].flatMap((key) => {
    const [one, other] = [old.get(key), fresh.get(key)];
    const values = diff(["writes", key], leftBy(one), leftBy(other), options);
    return values.length > 0 ? values : diff(["writes", key, "(types)"], typesOf(one), typesOf(other), options);
  });
}
