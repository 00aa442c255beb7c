import { canonicalNumber } from "../transaction/canonical-number.ts";
import { exactDigits, isJsonObject } from "../transaction/exact-json.ts";
import type { Secrets } from "../transaction/secrets.ts";

export interface Difference {
  /** Such as "result.items.0.price". */
  readonly path: string;
  /** Undefined where that side has nothing. */
  readonly expected: unknown;
  readonly actual: unknown;
}

export interface DiffOptions {
  /** Keys that only `actual` has are no difference. */
  readonly partial?: boolean;
  /** Paths to pass over, as lists of steps in which "*" matches any one. */
  readonly ignore?: readonly (readonly string[])[];
}

export function diff(
  path: readonly string[],
  expected: unknown,
  actual: unknown,
  options: DiffOptions = {},
): Difference[] {
  const matches = (steps: readonly string[]) =>
    steps.every((step, at) => step === path[at] || (step === "*" && at < path.length));
  if (options.ignore?.some(matches)) return [];

  const lists = Array.isArray(expected) && Array.isArray(actual);
  if (lists || (isJsonObject(expected) && isJsonObject(actual))) {
    const [wanted, given] = [expected, actual].map((side) => new Map(Object.entries(side as object))) as [
      Map<string, unknown>,
      Map<string, unknown>,
    ];
    const keys = new Set([...wanted.keys(), ...(options.partial && !lists ? [] : given.keys())]);
    return [...keys].flatMap((key) => diff([...path, key], wanted.get(key), given.get(key), options));
  }
  const number = numberIn(expected);
  const same = expected === actual || (number !== undefined && number === numberIn(actual));
  return same ? [] : [{ path: path.join("."), expected, actual }];
}

function numberIn(value: unknown): string | undefined {
  return canonicalNumber(typeof value === "number" ? String(value) : (exactDigits(value) ?? ""));
}

const MOST_SHOWN = 20;
const LONGEST_VALUE = 300;

/** Lines for a person, with the two sides called by the given names. */
export function showDifferences(
  differences: readonly Difference[],
  [one, other]: readonly [string, string],
  secrets: Secrets,
): string[] {
  const width = Math.max(one.length, other.length) + 2;
  const side = (name: string, value: unknown) => {
    const text = value === undefined ? "(nothing)" : secrets.mask(JSON.stringify(value));
    return `  ${`${name}:`.padEnd(width)}${text.length > LONGEST_VALUE ? `${text.slice(0, LONGEST_VALUE)}…` : text}`;
  };
  const lines = differences
    .slice(0, MOST_SHOWN)
    .flatMap(({ path, expected, actual }) => [secrets.mask(path), side(one, expected), side(other, actual)]);
  return differences.length > MOST_SHOWN ? [...lines, `and ${differences.length - MOST_SHOWN} more`] : lines;
}
