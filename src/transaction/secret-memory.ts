import { type Form, formsOf, Secrets } from "./secrets.ts";
import type { Variables } from "./types.ts";

const MOST_REMEMBERED = 256;

/** Remembers the latest secrets, since a long-lived contract can print or return one at any later time. */
export class SecretMemory {
  /** By name and value, the one that was seen longest ago first. */
  readonly #forms = new Map<string, Form[]>();
  #apiKey = "";
  #last: Variables | undefined;
  #all = new Secrets();

  /** The same object for as long as nothing new is learnt. Of the values that a name has had, the latest stands first. */
  get all(): Secrets {
    return this.#all;
  }

  learnApiKey(apiKey: string): void {
    this.#apiKey = apiKey;
    this.learn({});
  }

  /** Afterwards `all` holds these and the API key, whatever else had to be forgotten. */
  learn(secrets: Variables): void {
    if (secrets === this.#last) return;
    this.#last = secrets;
    const named = [...Object.entries(secrets), ["api_key", this.#apiKey] as const];
    let isNew = false;
    for (const [name, value] of named) {
      const key = `${name}\0${value}`;
      const known = this.#forms.get(key);
      isNew ||= !known;
      this.#forms.delete(key);
      this.#forms.set(key, known ?? formsOf(name, value));
    }
    for (const oldest of this.#forms.keys()) {
      if (this.#forms.size <= Math.max(MOST_REMEMBERED, named.length)) break;
      this.#forms.delete(oldest);
    }
    if (isNew) this.#all = new Secrets([...this.#forms.values()].reverse().flat());
  }
}
