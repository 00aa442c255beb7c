/** A scalar is a number, true, false or null. After "end" or "invalid", the scanner must not be asked again. */
export type Token = "{" | "}" | "[" | "]" | "key" | "string" | "scalar" | "end" | "invalid";

const SCALAR = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null/y;
const BACKSLASH = 0x5c;
const QUOTE = 0x22;

/**
 * Reads JSON one token at a time. Unlike JSON.parse it builds nothing, keeps every digit, and does not recurse: it holds
 * one byte for each level of nesting.
 */
export class JsonScanner {
  /** Where the last token stands in the text, quotes included. */
  start = 0;
  end = 0;
  /** How many objects and arrays are open after the last token. */
  depth = 0;
  /** For each open level, 1 for an object and 0 for an array. */
  #isObject = new Uint8Array(32);
  #after: "opening" | "key" | "value" = "opening";
  #decoded: string | undefined;

  constructor(private readonly json: string) {}

  /** The value of the last key or string, or the last scalar as it was written. */
  get text(): string {
    const isString = this.json.charCodeAt(this.start) === QUOTE;
    if (!isString) return this.json.slice(this.start, this.end);
    return this.#decoded ?? this.json.slice(this.start + 1, this.end - 1);
  }

  next(): Token {
    let character = this.#skipSpace();
    if (this.depth === 0) {
      if (this.#after === "opening") return this.#value(character);
      return character === undefined ? "end" : "invalid";
    }
    if (this.#after === "key") return character === ":" ? this.#value(this.#skipSpace()) : "invalid";

    const inObject = this.#isObject[this.depth - 1] === 1;
    if (character === (inObject ? "}" : "]")) {
      this.depth--;
      this.#after = "value";
      return character;
    }
    if (this.#after === "value") {
      if (character !== ",") return "invalid";
      character = this.#skipSpace();
    }
    if (!inObject) return this.#value(character);
    this.#after = "key";
    return character === '"' && this.#string() ? "key" : "invalid";
  }

  /** Passes over the rest of the value that began with this token. False if the text is not JSON. */
  skipValue(first: Token): boolean {
    if (first !== "{" && first !== "[") return first !== "invalid";
    for (const outside = this.depth - 1; this.depth > outside; ) if (this.next() === "invalid") return false;
    return true;
  }

  /** Takes the next character that is not white space. */
  #skipSpace(): string | undefined {
    let at = this.end;
    let code = this.json.charCodeAt(at);
    while (code === 0x20 || code === 0x0a || code === 0x0d || code === 0x09) code = this.json.charCodeAt(++at);
    this.start = at;
    this.end = at + 1;
    return this.json[at];
  }

  #value(character: string | undefined): Token {
    if (character === "{" || character === "[") {
      this.#open(character === "{");
      return character;
    }
    this.#after = "value";
    if (character === '"') return this.#string() ? "string" : "invalid";
    SCALAR.lastIndex = this.start;
    if (!SCALAR.test(this.json)) return "invalid";
    this.end = SCALAR.lastIndex;
    return "scalar";
  }

  #open(isObject: boolean): void {
    if (this.depth === this.#isObject.length) {
      const larger = new Uint8Array(2 * this.depth);
      larger.set(this.#isObject);
      this.#isObject = larger;
    }
    this.#isObject[this.depth++] = isObject ? 1 : 0;
    this.#after = "opening";
  }

  #string(): boolean {
    const { json } = this;
    let hasEscapes = false;
    let at = this.end;
    for (let code = json.charCodeAt(at); code !== QUOTE; code = json.charCodeAt(++at)) {
      // Past the end, the code is NaN.
      if (!(code >= 0x20)) return false;
      if (code !== BACKSLASH) continue;
      hasEscapes = true;
      at++;
    }
    this.end = at + 1;
    try {
      this.#decoded = hasEscapes ? JSON.parse(json.slice(this.start, this.end)) : undefined;
      return true;
    } catch {
      return false;
    }
  }
}
