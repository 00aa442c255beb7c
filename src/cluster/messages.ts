// What the agent and its workers say to each other. A job travels through JetStream; the rest is plain NATS.
import { hash } from "node:crypto";
import { essenceOf } from "../transaction/identity.ts";
import type { Outcome, Transaction } from "../transaction/types.ts";

/** Workers report this often, to JetStream and to the agent. */
export const BEAT_MS = 1000;
/** A worker that has been silent this long counts as dead. */
export const SILENCE_MS = 4000;
/** JetStream hands a silent worker's job to another after this long. */
export const ACK_WAIT_MS = 6000;

export interface Beat {
  readonly worker: string;
  readonly jobs: readonly string[];
}

/** A worker asks before it runs a job, since the agent may no longer want it, or may know that it runs elsewhere. */
export interface Claim {
  readonly worker: string;
  readonly job: string;
}

export type Verdict = { readonly do: "run"; readonly earlierAttempts: number } | { readonly do: "wait" | "drop" };

/** Without an outcome, the worker gives the job back unrun. */
export interface Report extends Claim {
  readonly outcome?: Outcome | undefined;
}

export function namesFor(chainId: string, contractId: string) {
  const readable = contractId.replace(/[^\w-]/g, "_").slice(0, 40);
  const id = `${readable}-${hash("sha256", JSON.stringify([chainId, contractId])).slice(0, 16)}`;
  const subject = (kind: string) => `prime-agent.${id}.${kind}`;
  return {
    stream: `prime-agent-${id}`,
    consumer: "workers",
    /** Followed by the job's id. */
    jobs: subject("job."),
    beat: subject("beat"),
    claim: subject("claim"),
    report: subject("report"),
  };
}

/** The same for every delivery of a transaction, so that a restarted agent recognises work that is still running. */
export function jobIdOf({ transactionId, transactionJson }: Transaction): string {
  return hash("sha256", JSON.stringify([transactionId, essenceOf(transactionJson)])).slice(0, 32);
}

/** A line of JSON, then the one large text as it is: escaping it would waste much of max_payload. */
function pack(head: object, text: string): Buffer {
  return Buffer.from(`${JSON.stringify(head)}\n${text}`);
}

function unpack<Head>(data: Uint8Array): [Head, string] {
  const whole = Buffer.from(data).toString();
  const end = whole.indexOf("\n");
  return [JSON.parse(whole.slice(0, end)), whole.slice(end + 1)];
}

export const encodeJob = ({ transactionJson, ...head }: Transaction) => pack(head, transactionJson);

export function decodeJob(data: Uint8Array): Transaction {
  const [{ transactionId, envVars, secrets }, transactionJson] = unpack<Transaction>(data);
  return { transactionId: String(transactionId), transactionJson, envVars: { ...envVars }, secrets: { ...secrets } };
}

export function encodeReport({ outcome, ...claim }: Report): Buffer {
  return pack({ ...claim, outcome: outcome && { ...outcome, resultJson: "" } }, outcome?.resultJson ?? "");
}

export function decodeReport(data: Uint8Array): Report {
  const [{ outcome, ...claim }, resultJson] = unpack<Report>(data);
  if (!outcome) return claim;
  if (resultJson) JSON.parse(resultJson);
  const { outputToChain, logs, error } = outcome;
  return {
    ...claim,
    outcome: { resultJson, outputToChain: outputToChain === true, logs: String(logs), error: String(error) },
  };
}

export function overMaxPayload(what: string, bytes: number, limit: number): string {
  return `the ${what} is ${bytes} bytes on NATS, over the server's max_payload (${limit}); raise that setting`;
}
