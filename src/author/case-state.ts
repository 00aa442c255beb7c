// `state:`, `expect.state` and `steps:` in tests.yaml. The first two name keys, where null stands for no value. With no
// keys, they mean an empty state.
import type { ScalarTag } from "yaml";
import type { ScratchState } from "../journal/scratch-state.ts";
import { reasonOf } from "../runtime/errors.ts";
import { checkedValue, keyFault, STATE_LIMITS, type StoredValue } from "../transaction/state.ts";
import type { ProgressEntry } from "../transaction/steps.ts";
import { type Difference, diff } from "./diff.ts";
import { plainValue } from "./writes.ts";

export type NamedValues = Readonly<Record<string, unknown>>;

const taggedTypes = new WeakMap<object, string>();

function numberTag(type: string, form: RegExp): ScalarTag {
  return {
    tag: `!${type}`,
    resolve(text, onError) {
      if (!form.test(text)) return onError(`not a ${type}`);
      const number = JSON.rawJSON(text);
      taggedTypes.set(number, type);
      return number;
    },
  };
}

/** `!bigint 5` is a BigInt to the contract, and `!decimal 0.10` a Decimal. */
export const NUMBER_TAGS = [numberTag("bigint", /^-?(0|[1-9]\d*)$/), numberTag("decimal", /^-?(0|[1-9]\d*)(\.\d+)?$/)];

function typesOf(value: unknown): unknown {
  if (typeof value !== "object" || value === null) return undefined;
  if (taggedTypes.has(value)) return taggedTypes.get(value);
  const inner = Object.entries(value).map(([key, item]) => [key, typesOf(item)]);
  return inner.some(([, types]) => types) ? Object.fromEntries(inner) : undefined;
}

function storedOf(value: unknown): StoredValue {
  return checkedValue(JSON.stringify(value), JSON.stringify(typesOf(value)));
}

/** Why that cannot be stored, if it cannot. */
export function entryFault(key: string, value: unknown): string | undefined {
  try {
    storedOf(value);
    return keyFault(key);
  } catch (error) {
    return reasonOf(error);
  }
}

export function setState(state: ScratchState, values: NamedValues): void {
  const entries = Object.entries(values);
  if (entries.length === 0) state.reset();
  for (const [key, value] of entries) state.put(key, value === null ? undefined : storedOf(value));
}

/** As if an earlier attempt had stored these values. */
export function givenSteps(values: NamedValues | undefined): ProgressEntry[] | undefined {
  const asStep = ([name, value]: [string, unknown]) => ({
    name,
    value: storedOf(value),
    attempt: 0,
    finishedAt: 0,
    durationMs: 0,
  });
  return values && Object.entries(values).map((entry) => ({ step: asStep(entry) }));
}

export function checkState(state: ScratchState, values: NamedValues): Difference[] {
  const expected = Object.entries(values);
  if (expected.length === 0) return leftovers(state);
  return expected.flatMap(([key, value]) => {
    const actual = plainValue(state.get(key));
    return value === null && actual === undefined ? [] : diff(["state", key], value, actual);
  });
}

function leftovers(state: ScratchState): Difference[] {
  const differences: Difference[] = [];
  for (const { key, value } of state.list()) {
    differences.push({ path: `state.${key}`, expected: undefined, actual: plainValue(value) });
    if (differences.length === STATE_LIMITS.defaultListed) break;
  }
  return differences;
}
