// Which keys of the state a job may touch. Its scope is its order_by values: each VALUE, and VALUE/…. With none, any key.

export type Scope = readonly string[];

const isBelow = (key: string, value: string) => key.startsWith(value) && key[value.length] === "/";
const covers = (value: string, key: string) => key === value || isBelow(key, value);

export function allowsKey(scope: Scope, key: string): boolean {
  return scope.length === 0 || scope.some((value) => covers(value, key));
}

export function allowsPrefix(scope: Scope, prefix: string): boolean {
  return scope.length === 0 || scope.some((value) => isBelow(prefix, value));
}

/** Whether two jobs may touch the same key. */
export function overlaps(one: Scope, other: Scope): boolean {
  if (one.length === 0 || other.length === 0) return true;
  return one.some((a) => other.some((b) => covers(a, b) || isBelow(a, b)));
}
