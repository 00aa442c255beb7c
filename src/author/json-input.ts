import { placeOf } from "../config/encoding.ts";
import { fenceFault } from "../config/fence.ts";
import { parseExact } from "../transaction/exact-json.ts";

/** Input that a user typed is wrong. */
export class InputError extends Error {}

const TOKEN =
  /\s*(?:"(?:[^"\\\p{Cc}]|\\["\\/bfnrt]|\\u[\da-fA-F]{4}|[\x7f-\x9f])*"|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null|[[\]{}:,])/uy;

/** Parses JSON with every digit kept. Neither runtime's own error gives a line and column on every fault. */
export function parseJsonInput(text: string, name: string): unknown {
  try {
    return parseExact(text);
  } catch (error) {
    if (text.trim() === "") throw new InputError(`${name}: is empty; expected JSON`);
    if (error instanceof RangeError) throw new InputError(`${name}: is nested too deeply`);
    const fence = fenceFault(text, name);
    if (fence) throw new InputError(fence);
    const offset = faultOffset(text);
    const found =
      offset < text.length ? JSON.stringify(String.fromCodePoint(text.codePointAt(offset) ?? 0)) : "the end";
    throw new InputError(`${name}:${placeOf(text, offset)}: this is not valid JSON: did not expect ${found} here`);
  }
}

/** Whether JSON is larger than that even without the white space between its tokens, which a payload loses. */
export function exceedsWithoutLayout(text: string, maxBytes: number): boolean {
  let bytes = Buffer.byteLength(text);
  let isInString = false;
  for (let at = 0; at < text.length && bytes > maxBytes; at++) {
    const character = text[at] as string;
    if (character === "\\") at++;
    else if (character === '"') isInString = !isInString;
    else if (!isInString && character <= " ") bytes--;
  }
  return bytes > maxBytes;
}

/** The offset of the first token that JSON's grammar does not allow where it stands. */
function faultOffset(text: string): number {
  const closers: string[] = [];
  // Each kind of token is one character here: v for a value, s for a string, and punctuation for itself.
  let allowed = "vs[{";
  let wantsKey = false;
  for (let offset = 0; ; offset = TOKEN.lastIndex) {
    TOKEN.lastIndex = offset;
    const token = TOKEN.exec(text)?.[0].trimStart() ?? "";
    const kind = token.startsWith('"') ? "s" : /^\w|^-/.test(token) ? "v" : token;
    if (kind === "" || !allowed.includes(kind)) return text.length - text.slice(offset).trimStart().length;
    if (kind === "{" || kind === "[") closers.push(kind === "{" ? "}" : "]");
    if (kind === "}" || kind === "]") closers.pop();
    const closer = closers.at(-1) ?? "";
    const wasKey: boolean = wantsKey && kind === "s";
    wantsKey = closer === "}" && (kind === "{" || kind === ",");
    if (wasKey) allowed = ":";
    else if ("{[,:".includes(kind)) allowed = (wantsKey ? "s" : "vs[{") + ("{[".includes(kind) ? closer : "");
    else allowed = closer && `,${closer}`;
  }
}
