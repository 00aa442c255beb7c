// What the agent and its workers say to each other. A job travels through JetStream; the rest is plain NATS.
import { hash } from "node:crypto";
import * as v from "valibot";
import type { Report } from "../engine/types.ts";
import { failure } from "../transaction/answer.ts";
import { isJsonObject } from "../transaction/exact-json.ts";
import { identityOf } from "../transaction/identity.ts";
import type { Transaction, Variables } from "../transaction/types.ts";

/** Workers report this often, to JetStream and to the agent. */
export const BEAT_MS = 1000;
/** A worker that has been silent this long counts as dead. */
export const SILENCE_MS = 4000;
/** JetStream hands a silent worker's job to another after this long. */
export const ACK_WAIT_MS = 6000;

const BEAT = v.object({ worker: v.string(), jobs: v.array(v.string()) });

/** A worker asks before it runs a job, since the agent may no longer want it, or may know that it runs elsewhere. */
const CLAIM = v.object({ worker: v.string(), job: v.string() });

const VERDICT = v.variant("do", [
  v.object({ do: v.literal("run"), earlierAttempts: v.number(), alone: v.optional(v.boolean(), false) }),
  v.object({ do: v.picklist(["wait", "drop"]) }),
]);

const VARIABLES = v.custom<Variables>(
  // Unlike v.record, this keeps a variable named "constructor".
  (value) => isJsonObject(value) && Object.values(value).every((text) => typeof text === "string"),
);
const JOB = v.object({ transactionId: v.string(), envVars: VARIABLES, secrets: VARIABLES });

const HOST_LOSS = v.object({
  of: v.literal("host"),
  cause: v.string(),
  logs: v.string(),
  named: v.picklist(["this", "another", "nobody"]),
  company: v.picklist(["none", "finished", "running"]),
  timedOut: v.boolean(),
  fromOutside: v.boolean(),
});

/** `run` names the attempt's calls for state, if it made any. See state-messages.ts. */
const REPORTER = v.object({ ...CLAIM.entries, run: v.optional(v.string()) });

/** With no outcome, no loss and no `abandoned`, the worker gives the job back unstarted. */
const REPORT = v.object({
  ...REPORTER.entries,
  abandoned: v.optional(v.boolean()),
  outcome: v.optional(v.object({ outputToChain: v.boolean(), logs: v.string(), error: v.string() })),
  loss: v.optional(HOST_LOSS),
});

export type Beat = v.InferOutput<typeof BEAT>;
export type Claim = v.InferOutput<typeof CLAIM>;
export type Reporter = v.InferOutput<typeof REPORTER>;
export type Verdict = v.InferOutput<typeof VERDICT>;

// Each of these throws on a malformed message.
export const decodeBeat = (text: string): Beat => v.parse(BEAT, JSON.parse(text));
export const decodeClaim = (text: string): Claim => v.parse(CLAIM, JSON.parse(text));
export const decodeVerdict = (text: string): Verdict => v.parse(VERDICT, JSON.parse(text));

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
    /** A report that comes early: the attempt has failed for certain, and its code has yet to stop. */
    giveUp: subject("give-up"),
    state: subject("state"),
    /** Followed by the job's id. The job that all others wait for, for the workers whose slots those others hold. */
    urgent: subject("urgent."),
  };
}

/** The same for every delivery of a transaction, so that a restarted agent recognises work that is still running. */
export function jobIdOf({ transactionId, transactionJson }: Transaction): string {
  return hash("sha256", JSON.stringify([transactionId, identityOf(transactionJson)])).slice(0, 32);
}

/** A line of JSON, then the one large text as it is: escaping it would waste much of max_payload. */
export function pack(head: object, body: string | Buffer): Buffer {
  const line = `${JSON.stringify(head)}\n`;
  return typeof body === "string" ? Buffer.from(line + body) : Buffer.concat([Buffer.from(line), body]);
}

export function unpack<Head>(schema: v.GenericSchema<unknown, Head>, data: Uint8Array): [Head, Buffer] {
  const whole = Buffer.from(data);
  const end = whole.indexOf("\n");
  return [v.parse(schema, JSON.parse(whole.toString("utf8", 0, end))), whole.subarray(end + 1)];
}

export const encodeJob = ({ transactionJson, ...head }: Transaction) => pack(head, transactionJson);

export function decodeJob(data: Uint8Array): Transaction {
  const [head, body] = unpack(JOB, data);
  return { ...head, transactionJson: body.toString() };
}

/** Past NATS's max_payload, the logs go first, and then the result. */
export function encodeReportWithin(limit: number, claim: Reporter, report: Report): Buffer {
  const whole = encodeReport(claim, report);
  if (whole.length <= limit || report.kind === "unstarted" || report.kind === "abandoned") return whole;
  const cut = { logs: "[cut: over NATS's max_payload]" };
  if (report.kind === "lost") return encodeReport(claim, { kind: "lost", loss: { ...report.loss, ...cut } });
  const withoutLogs = encodeReport(claim, { kind: "outcome", outcome: { ...report.outcome, ...cut } });
  if (withoutLogs.length <= limit) return withoutLogs;
  return encodeReport(claim, {
    kind: "outcome",
    outcome: failure(overMaxPayload("result", withoutLogs.length, limit)),
  });
}

function encodeReport(claim: Reporter, report: Report): Buffer {
  if (report.kind === "abandoned") return pack({ ...claim, abandoned: true }, "");
  if (report.kind !== "outcome") return pack({ ...claim, loss: report.kind === "lost" ? report.loss : undefined }, "");
  const { resultJson, ...outcome } = report.outcome;
  return pack({ ...claim, outcome }, resultJson);
}

export function decodeReport(data: Uint8Array): [Reporter, Report] {
  const [{ outcome, loss, abandoned, ...claim }, body] = unpack(REPORT, data);
  const resultJson = body.toString();
  if (abandoned) return [claim, { kind: "abandoned" }];
  if (!outcome) return [claim, loss ? { kind: "lost", loss } : { kind: "unstarted" }];
  if (resultJson) JSON.parse(resultJson);
  return [claim, { kind: "outcome", outcome: { ...outcome, resultJson } }];
}

export function overMaxPayload(what: string, bytes: number, limit: number): string {
  return `the ${what} is ${bytes} bytes on NATS, over the server's max_payload (${limit}); raise that setting`;
}
