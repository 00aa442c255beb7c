import { jsonDigest, sha256 } from "./json-digest.ts";

/** Prime may put a transaction in a block between two deliveries. */
function isAddedByPrime(key: string, parent: string | undefined): boolean {
  return parent === undefined ? key === "proof" : parent === "header" && key === "block_id";
}

/** A digest that is the same for every delivery of one transaction. A text that is not JSON must be the same whole. */
export function identityOf(transactionJson: string): string {
  return jsonDigest(transactionJson, { omit: isAddedByPrime }) ?? sha256(`not JSON: ${transactionJson}`);
}

/** A transaction's text, whose identity is worked out only if it is needed, and then once. */
export class Content {
  #identity: string | undefined;

  constructor(readonly json: string) {}

  get identity(): string {
    this.#identity ??= identityOf(this.json);
    return this.#identity;
  }

  isSameAs(other: Content): boolean {
    return this.json === other.json || this.identity === other.identity;
  }
}
