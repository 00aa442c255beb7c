import { sha256 } from "./json-digest.ts";

/** Shorter values would match ordinary words and numbers. */
export const SHORTEST_SECRET = 6;
const MASK = "[secret]";

/** Encloses a reference to a secret. Valid JSON never holds this character, so a result cannot forge one. */
const SEAL = "\u0001";
/** A reference is the secret's name, its spelling and, in a result, a checksum of the text that stood there. */
export const REFERENCE = new RegExp(`${SEAL}([^${SEAL}:]*):(\\w+)(?::(\\w+))?${SEAL}`, "g");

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

/** One spelling of one secret. */
export interface Form {
  readonly text: string;
  readonly name: string;
  /** The name, percent-encoded, and the spelling. */
  readonly label: string;
}

export function formsOf(name: string, value: string): Form[] {
  if (value.length < SHORTEST_SECRET) return [];
  const spelled = Object.entries(SPELLINGS).map(([spelling, spell]) => [spelling, spell(value)] as const);
  // Output is often handled line by line, so each line of a key file counts as well.
  const lines = value.split(/\r?\n/).map((line, index) => [`line${index}`, line.trim()] as const);
  const encodedName = encodeURIComponent(name.toWellFormed());
  return [...spelled, ...lines.filter(([, line]) => line.length >= 16)]
    .filter(([, text]) => text.length >= SHORTEST_SECRET)
    .map(([spelling, text]) => ({ text, name, label: `${encodedName}:${spelling}` }));
}

/** Salted with the transaction's id, so that a guess at a secret has to be tried against each record anew. */
const checksumOf = (text: string, transactionId: string) => sha256(JSON.stringify([transactionId, text])).slice(0, 32);

/** Finds a set of secrets in text, however they are spelled. */
export class Secrets {
  /** Each text once. Where several forms share a text or a label, the first counts. */
  readonly #forms: Form[];
  readonly #allForms: readonly Form[];

  static of(named: Readonly<Record<string, string>>): Secrets {
    return new Secrets(Object.entries(named).flatMap(([name, value]) => formsOf(name, value)));
  }

  constructor(forms: readonly Form[] = []) {
    const texts = new Set<string>();
    this.#allForms = forms;
    this.#forms = forms.filter(({ text }) => !texts.has(text) && texts.add(text));
  }

  /** The name of a secret that the text holds. */
  foundIn(text: string): string | undefined {
    for (const form of this.#forms) if (text.includes(form.text)) return form.name;
    return undefined;
  }

  /** Masking twice changes nothing, even if a secret is a part of the mask. */
  mask(text: string): string {
    return this.#replace(text, maskAt(text));
  }

  /** Masks text that was cut short, and so may end in the first part of a secret. */
  maskCut(text: string): string {
    let keep = text.length;
    for (const form of this.#forms) {
      let start = Math.max(0, text.length - form.text.length + 1);
      while (start < keep && !form.text.startsWith(text.slice(start))) start++;
      keep = Math.min(keep, start);
    }
    return this.#replace(text, maskAt(text), keep);
  }

  /** Replaces each secret with a reference. Given a transaction's id, it adds the checksum that `restore` needs. */
  seal(text: string, transactionId?: string): string {
    if (this.foundIn(text) === undefined) return text;
    const references = new Map<Form, string>();
    return this.#replace(text, (form) => {
      if (!references.has(form)) {
        const checksum = transactionId === undefined ? "" : `:${checksumOf(form.text, transactionId)}`;
        references.set(form, SEAL + form.label + checksum + SEAL);
      }
      return references.get(form) as string;
    });
  }

  /** Fills in whatever value each name has in this set, or else the mask. That need not be the value that was sealed. */
  unseal(text: string): string {
    return text.replace(REFERENCE, (_, name, spelling) => this.#textOf(`${name}:${spelling}`) ?? MASK);
  }

  /** The text that a checksum was made of, under whatever name this set has it. */
  restore(checksum: string, transactionId: string): string | undefined {
    return this.#forms.find(({ text }) => checksumOf(text, transactionId) === checksum)?.text;
  }

  #textOf(label: string): string | undefined {
    return this.#allForms.find((form) => form.label === label)?.text;
  }

  #replace(text: string, replacement: (form: Form, start: number) => string, end = text.length): string {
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
      result += text.slice(done, start) + replacement(form, start);
      done = start + form.text.length;
    }
    return result + text.slice(done, end);
  }
}

/** What to put for a secret that was found in this text: the mask, unless it was found inside one. */
function maskAt(text: string): (form: Form, start: number) => string {
  return (form, start) => {
    const offset = MASK.indexOf(form.text);
    return offset >= 0 && offset <= start && text.startsWith(MASK, start - offset) ? form.text : MASK;
  };
}
