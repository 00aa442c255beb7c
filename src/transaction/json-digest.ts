// Journals store these digests, so the arithmetic here is part of the journal's format and must never change.
import { createHash } from "node:crypto";
import { JsonScanner } from "./json-scanner.ts";

export interface DigestOptions {
  /** Whether to leave out a member of the outermost object (`parent` is undefined), or of an object directly in it. */
  omit?(key: string, parent: string | undefined): boolean;
  /** How to spell a number, true, false or null. The default is as it was written. */
  spellScalar?(written: string): string;
}

/**
 * A digest that is the same for texts that differ only in spacing, escapes and the order of keys; or undefined if the
 * text is not JSON. It takes one pass, and 32 bytes for each level of nested objects.
 *
 * The tokens of each member are mixed into 128 bits, and an object is the sum of its members, which no order can change.
 * That tells apart whatever differs by accident. It would not resist a search for collisions, and need not: digests are
 * only compared within one transaction id, or to decide that two jobs take turns.
 */
export function jsonDigest(json: string, { omit, spellScalar }: DigestOptions = {}): string | undefined {
  const scanner = new JsonScanner(json);
  const mixer = new Mixer();
  let parent: string | undefined;
  for (let token = scanner.next(); token !== "end"; token = scanner.next()) {
    if (token === "invalid") return undefined;
    if (token === "{") mixer.openObject();
    else if (token === "}") mixer.closeObject();
    else if (token === "[" || token === "]") mixer.add(token, "");
    else if (token === "string") mixer.add('"', scanner.text);
    else if (token === "scalar") mixer.add("0", spellScalar ? spellScalar(scanner.text) : scanner.text);
    else {
      const { text: key, depth } = scanner;
      if (depth === 1) parent = key;
      const mayOmit = depth === 1 || (depth === 2 && parent !== undefined);
      if (!(mayOmit && omit?.(key, depth === 1 ? undefined : parent))) mixer.beginMember(key);
      else if (!scanner.skipValue(scanner.next())) return undefined;
    }
  }
  return mixer.finish();
}

const LANES = 4;
/** xxHash's first four primes. Each lane has its own, so the lanes do not collide together. */
const MULTIPLIERS = Int32Array.of(0x9e3779b1, 0x85ebca77, 0xc2b2ae3d, 0x27d4eb2f);
/** A level holds the lanes of the member that is being read, and then the sum of the members before it. */
const LEVEL_WORDS = 2 * LANES;
/** Deeper levels go into further blocks, so that growing copies nothing. */
const BLOCK_WORDS = 256 * LEVEL_WORDS;

class Mixer {
  readonly #outerBlocks: Int32Array[] = [];
  #block: Int32Array = new Int32Array(BLOCK_WORDS);
  #spareBlock: Int32Array | undefined;
  /** Where the innermost level starts in the block. */
  #at = 0;

  /** The kind and the length keep neighbouring tokens from running together. */
  add(kind: string, text: string): void {
    this.#mix(kind.charCodeAt(0));
    this.#mix(text.length);
    // Past the end, the code is NaN, which shifts to 0.
    for (let at = 0; at < text.length; at += 2) this.#mix(text.charCodeAt(at) | (text.charCodeAt(at + 1) << 16));
  }

  openObject(): void {
    this.#at += LEVEL_WORDS;
    if (this.#at === BLOCK_WORDS) {
      this.#outerBlocks.push(this.#block);
      [this.#block, this.#spareBlock, this.#at] = [this.#spareBlock ?? new Int32Array(BLOCK_WORDS), undefined, 0];
    }
    this.#block.fill(0, this.#at, this.#at + LEVEL_WORDS);
  }

  beginMember(key: string): void {
    this.#endMember();
    this.add(":", key);
  }

  closeObject(): void {
    this.#endMember();
    const [block, sumAt] = [this.#block, this.#at + LANES];
    if (this.#at === 0)
      [this.#spareBlock, this.#block, this.#at] = [block, this.#outerBlocks.pop() as Int32Array, BLOCK_WORDS];
    this.#at -= LEVEL_WORDS;
    this.add("}", "");
    for (let lane = 0; lane < LANES; lane++) this.#mix(block[sumAt + lane] as number);
  }

  /** The mixing could be run backwards, to a secret in the text. SHA-256 cannot. */
  finish(): string {
    return sha256(this.#block.subarray(0, LANES).join());
  }

  #endMember(): void {
    // Two more rounds spread the last word over all the bits, so that the changes of two members cannot cancel out.
    this.#mix(0);
    this.#mix(0);
    for (let at = this.#at; at < this.#at + LANES; at++) {
      this.#block[at + LANES] = (this.#block[at + LANES] as number) + (this.#block[at] as number);
      this.#block[at] = 0;
    }
  }

  #mix(word: number): void {
    for (let lane = 0, at = this.#at; lane < LANES; lane++, at++) {
      const multiplier = MULTIPLIERS[lane] as number;
      const product = Math.imul((this.#block[at] as number) ^ word, multiplier);
      const again = Math.imul(product ^ (product >>> 15), multiplier);
      this.#block[at] = again ^ (again >>> 13);
    }
  }
}

export function sha256(text: string): string {
  return createHash("sha256").update(text).digest("hex");
}
