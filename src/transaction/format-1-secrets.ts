// Journal format 1 kept nothing of a secret that it took out of a transaction. If the secret has been rotated since, the
// best that can be done is to accept whatever a delivery has in its place. These put that into the record's text.
import { JsonScanner } from "./json-scanner.ts";
import { childOf } from "./order-key.ts";
import { REFERENCE } from "./secrets.ts";

/** Each costs a pass over the delivery, so only so many steps are followed in all. */
const MOST_STEPS = 256;
/** Stands for a reference. It is valid JSON in a string and in a number alike. */
const STAND_IN = /70511309417637(\d{6})/g;

/** For a delivery that has the record's very bytes around each secret. */
export function fillByText(sealed: string, delivered: string): string {
  const gaps = gapsIn(delivered, sealed.replace(REFERENCE, "\0").split("\0"));
  return sealed.replace(REFERENCE, () => gaps.shift() ?? "");
}

/** For a delivery with other spacing, escapes or order of keys: each secret is looked for at its path. */
export function fillByPaths(sealed: string, delivered: string): string {
  const references: string[] = [];
  const json = sealed.replace(REFERENCE, (reference) => {
    if (!references.includes(reference)) references.push(reference);
    return `70511309417637${String(references.indexOf(reference)).padStart(6, "0")}`;
  });
  const texts = new Map<string, string>();
  let stepsLeft = MOST_STEPS;
  for (const { path, text } of valuesIn(json)) {
    const names = [...text.matchAll(STAND_IN)].map(([name]) => name);
    if (names.every((name) => texts.has(name))) continue;
    stepsLeft -= path.length;
    if (stepsLeft < 0) break;
    const found =
      path.reduce<string | undefined>((outer, step) => outer && childOf(outer, String(step)), delivered) ?? "";
    const gaps = gapsIn(found.startsWith('"') ? JSON.parse(found) : found, text.replace(STAND_IN, "\0").split("\0"));
    for (const [index, name] of names.entries()) texts.set(name, JSON.stringify(gaps[index] ?? "").slice(1, -1));
  }
  return json.replace(STAND_IN, (name) => texts.get(name) ?? name);
}

/** What stands between those pieces of the text. The caller checks the result, so a text that lacks them may give anything. */
function gapsIn(text: string, [first = "", ...pieces]: string[]): string[] {
  let start = first.length;
  return pieces.map((piece, index) => {
    const end = index === pieces.length - 1 ? text.length - piece.length : text.indexOf(piece, start + 1);
    const gap = text.slice(start, end);
    start = end + piece.length;
    return gap;
  });
}

/** Each string and scalar, with its path. The path is valid only until the next is asked for. */
function* valuesIn(json: string): Generator<{ path: (string | number)[]; text: string }> {
  const scanner = new JsonScanner(json);
  const path: (string | number)[] = [];
  for (let token = scanner.next(); token !== "end" && token !== "invalid"; token = scanner.next()) {
    const last = path.at(-1);
    if (token === "}" || token === "]") path.pop();
    else if (token === "key") path[path.length - 1] = scanner.text;
    else {
      if (typeof last === "number") path[path.length - 1] = last + 1;
      if (token === "{" || token === "[") path.push(token === "[" ? -1 : "");
      else yield { path, text: scanner.text };
    }
  }
}
