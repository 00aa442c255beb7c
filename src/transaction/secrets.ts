import type { Variables } from "./types.ts";

/** Shorter values would match ordinary words and numbers. */
const SHORTEST_SECRET = 6;
const MASK = "[secret]";
const MOST_REMEMBERED = 256;

/** Encloses a reference to a secret. Valid JSON never holds this character, so a result cannot forge one. */
const SEAL = "\u0001";

const json = (text: string) => JSON.stringify(text).slice(1, -1);
const unicodeEscape = (unit: string) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;

/** The ways in which programs commonly write a value. The names are stored in journals: never change one. */
const SPELLINGS: Record<string, (value: string) => string> = {
  raw: (value) => value,
  trimmed: (value) => value.trim(),
  json,
  json2: (value) => json(json(value)),
  ascii: (value) => json(value).replace(/[^ -~]/g, unicodeEscape),
  html: (value) => json(value).replace(/[<>&]/g, unicodeEscape),
  slash: (value) => json(value).replaceAll("/", "\\/"),
  url: (value) => encodeURIComponent(value.toWellFormed()),
};

interface Form {
  readonly text: string;
  readonly name: string;
  readonly reference: string;
}

/** Finds a set of secrets in text, however they are spelled. */
export class Secrets {
  readonly #forms: Form[];

  constructor(named: Iterable<readonly [name: string, value: string]>) {
    const forms = new Map<string, Form>();
    for (const [name, value] of named) {
      if (value.length < SHORTEST_SECRET) continue;
      const spelled = Object.entries(SPELLINGS).map(([spelling, spell]) => [spelling, spell(value)] as const);
      // Output is often handled line by line, so each line of a key file counts as well.
      const lines = value.split(/\r?\n/).map((line, index) => [`line${index}`, line.trim()] as const);
      for (const [spelling, text] of [...spelled, ...lines.filter(([, line]) => line.length >= 16)]) {
        if (text.length < SHORTEST_SECRET || forms.has(text)) continue;
        forms.set(text, {
          text,
          name,
          reference: `${SEAL}${encodeURIComponent(name.toWellFormed())}:${spelling}${SEAL}`,
        });
      }
    }
    this.#forms = [...forms.values()];
  }

  /** The name of a secret that the text holds. */
  foundIn(text: string): string | undefined {
    return this.#forms.find((form) => text.includes(form.text))?.name;
  }

  mask(text: string): string {
    return this.#replace(text, () => MASK);
  }

  /** Masks text that was cut short, and so may end in the first part of a secret. */
  maskCut(text: string): string {
    let keep = text.length;
    for (const form of this.#forms) {
      let start = Math.max(0, text.length - form.text.length + 1);
      while (start < keep && !form.text.startsWith(text.slice(start))) start++;
      keep = Math.min(keep, start);
    }
    return this.#replace(text, () => MASK, keep);
  }

  /** Replaces each secret with a reference, from which `unseal` restores the text exactly. */
  seal(text: string): string {
    return this.#replace(text, (form) => form.reference);
  }

  /** A reference to a secret that is not in this set becomes the mask. */
  unseal(text: string): string {
    if (!text.includes(SEAL)) return text;
    const restore = (part: string) => this.#forms.find((form) => form.reference === SEAL + part + SEAL)?.text ?? MASK;
    return text
      .split(SEAL)
      .map((part, index) => (index % 2 === 0 ? part : restore(part)))
      .join("");
  }

  #replace(text: string, replacement: (form: Form) => string, end = text.length): string {
    if (text === "" || this.foundIn(text) === undefined) return text.slice(0, end);
    const found: { start: number; form: Form }[] = [];
    for (const form of this.#forms) {
      for (let at = text.indexOf(form.text); at >= 0 && at < end; at = text.indexOf(form.text, at + form.text.length)) {
        found.push({ start: at, form });
      }
    }
    found.sort((a, b) => a.start - b.start || b.form.text.length - a.form.text.length);
    let result = "";
    let done = 0;
    for (const { start, form } of found) {
      if (start < done) continue;
      result += text.slice(done, start) + replacement(form);
      done = start + form.text.length;
    }
    return result + text.slice(done, end);
  }
}

/** Remembers the latest secrets, since a long-lived contract can print one at any later time. */
export class SecretMemory {
  readonly #values = new Set<string>();
  #apiKey = "";
  #all = new Secrets([]);

  get all(): Secrets {
    return this.#all;
  }

  learnApiKey(apiKey: string): void {
    this.#apiKey = apiKey;
    this.learn({});
  }

  /** Remembers these, and gives the set that a transaction which carries them must not leak. */
  learn(secrets: Variables): Secrets {
    const named: [string, string][] = [...Object.entries(secrets), ["api_key", this.#apiKey]];
    const isNew = named.some(([, value]) => !this.#values.has(value));
    for (const [, value] of named) {
      this.#values.delete(value);
      this.#values.add(value);
    }
    for (const oldest of this.#values) {
      if (this.#values.size <= Math.max(MOST_REMEMBERED, named.length)) break;
      this.#values.delete(oldest);
    }
    if (isNew) this.#all = new Secrets([...this.#values].map((value) => ["", value]));
    return new Secrets(named);
  }
}
