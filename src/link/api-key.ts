import { isPipeOrDevice } from "../config/pipes.ts";
import { type Prime, readApiKeyFile } from "../config/prime.ts";
import type { Emit } from "../observe/events.ts";
import { reasonOf } from "../runtime/errors.ts";

export interface ApiKeyOptions {
  readonly prime: Pick<Prime, "apiKey" | "apiKeyFile">;
  readonly emit: Emit;
  /** Is told of a new key before it is used, so that it can be kept out of logs and records. */
  onApiKey(apiKey: string): void;
}

/** The key to dial with. A file that holds it may be rewritten at any time. */
export class ApiKey {
  #key: string;
  #fault = "";

  constructor(private readonly options: ApiKeyOptions) {
    this.#key = options.prime.apiKey;
  }

  /** What the file holds now or, while it holds no key, what it held last. Each fault is said once. */
  read(): string {
    const { prime, emit, onApiKey } = this.options;
    if (!prime.apiKeyFile) return this.#key;
    try {
      if (isPipeOrDevice(prime.apiKeyFile)) throw new Error("api_key_file is no longer a plain file");
      const key = readApiKeyFile(prime.apiKeyFile);
      if (key !== this.#key) {
        onApiKey(key);
        emit({ type: "key.read", message: "api_key_file holds a new key, which is used from now on" });
      } else if (this.#fault) emit({ type: "key.read", message: "api_key_file holds the key again" });
      [this.#key, this.#fault] = [key, ""];
    } catch (error) {
      const fault = reasonOf(error);
      if (fault !== this.#fault) {
        emit({ type: "warning", message: `${fault}; using the key that it held before, and reading it at each dial` });
      }
      this.#fault = fault;
    }
    return this.#key;
  }
}
