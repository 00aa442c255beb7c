// From a record back to its transaction and its result.
import { fillByPaths, fillByText } from "./format-1-secrets.ts";
import { Content } from "./identity.ts";
import { REFERENCE, type Secrets } from "./secrets.ts";
import type { Answer } from "./types.ts";

/** A record's transaction and answer, with every secret taken out. */
export interface Sealed {
  readonly transactionJson: string;
  /** The transaction's identity, if its text is no longer what was delivered. Journal format 1 did not keep it. */
  readonly identity: string | undefined;
  readonly answer: Answer;
}

/** Whether the record is of the delivered transaction. Which secrets are known makes no difference. */
export function isRecordOf({ transactionJson, identity }: Sealed, delivered: Content, secrets: Secrets): boolean {
  if (identity !== undefined) return identity === delivered.identity;
  if (transactionJson === delivered.json) return true;
  if (transactionJson.search(REFERENCE) < 0) return delivered.isSameAs(new Content(transactionJson));
  // Format 1 took a secret out and kept no identity. Its value may still have that name; if not, the delivery has it.
  const fills = [
    () => secrets.unseal(transactionJson),
    () => fillByText(transactionJson, delivered.json),
    () => fillByPaths(transactionJson, delivered.json),
  ];
  return fills.some((fill) => delivered.isSameAs(new Content(fill())));
}

/** The result as it was first sent; or the name of a secret in it, whose value at that time is not known. */
export function restoreResult(record: Sealed, delivered: Content, secrets: Secrets): string | { missing: string } {
  const { resultJson, transactionId } = record.answer;
  const texts = new Map<string, string>();
  for (const [reference, name = "", , checksum] of resultJson.matchAll(REFERENCE)) {
    if (texts.has(reference)) continue;
    const text = checksum
      ? secrets.restore(checksum, transactionId)
      : isUnchanged(name, record, delivered, secrets) && secrets.unseal(reference);
    if (!text) return { missing: decodeURIComponent(name) };
    texts.set(reference, text);
  }
  return resultJson.replace(REFERENCE, (reference) => texts.get(reference) as string);
}

/** Format 1 kept no checksums. A secret is known to have its old value only if the transaction itself holds it. */
function isUnchanged(name: string, { transactionJson }: Sealed, delivered: Content, secrets: Secrets): boolean {
  for (const [, held] of transactionJson.matchAll(REFERENCE)) {
    if (held === name) return delivered.isSameAs(new Content(secrets.unseal(transactionJson)));
  }
  return false;
}
