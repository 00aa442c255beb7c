// What the agent and its workers say to each other. JetStream carries only notices, which name a job and hold
// nothing of it. The rest is plain NATS, which stores nothing, and any of it may be lost or repeated.
import { hash } from "node:crypto";
import * as v from "valibot";
import type { Report } from "../engine/types.ts";
import { failure } from "../transaction/answer.ts";
import { isJsonObject } from "../transaction/exact-json.ts";
import { identityOf } from "../transaction/identity.ts";
import type { Transaction, Variables } from "../transaction/types.ts";

/** Rises when an agent and a worker of different releases could misread each other. The first release sent none. */
export const PROTOCOL = 2;
const VERSIONED = v.object({ protocol: v.optional(v.number(), 1) });

/** `run` is the worker's name for one attempt. It is never used again, so no message can be taken for a later attempt's. */
const CLAIM = v.object({ worker: v.string(), job: v.string(), run: v.string() });

/** A worker asks for the job that a notice names, since the agent may no longer want it, or may have given it out. */
const CLAIM_REQUEST = v.object({ ...CLAIM.entries, protocol: v.number(), fromStream: v.boolean() });

/** Which agent let the attempt start, and as which of the job's attempts. */
const GRANT = v.object({ agent: v.string(), number: v.number() });

/** The job itself follows a verdict of "run". */
const VERDICT = v.variant("do", [
  v.object({
    do: v.literal("run"),
    agent: v.string(),
    earlierAttempts: v.number(),
    alone: v.boolean(),
    hasRetry: v.boolean(),
    traceparent: v.optional(v.string()),
  }),
  v.object({ do: v.literal("drop") }),
]);

/** With no `grant`, it waits for its verdict. With `isKept`, it is over, and the worker keeps its outcome. */
const HELD = v.object({
  job: v.string(),
  run: v.string(),
  grant: v.optional(GRANT),
  isKept: v.optional(v.boolean()),
  contractVersion: v.optional(v.string()),
});

/** The max_payload of the agent's NATS server, which bounds every job and report. */
const PAYLOAD_LIMIT = v.object({ bytes: v.number(), server: v.string() });

const BEAT = v.object({
  protocol: v.number(),
  worker: v.string(),
  /** A worker's last beat says "stopped": it has ended the code of what it holds, and will report none of it. */
  phase: v.picklist(["working", "stopping", "stopped"]),
  held: v.array(HELD),
  /** Its free slots, and for how long it has had any. */
  room: v.number(),
  idleMs: v.number(),
  maxPayload: v.number(),
  /** Why it takes no work. */
  fault: v.optional(v.string()),
});

const BEAT_REPLY = v.object({
  protocol: v.number(),
  limit: PAYLOAD_LIMIT,
  /** Jobs to claim, whose notices the stream has failed to deliver. */
  take: v.array(v.string()),
  /** Of the kept outcomes, by `run`: those to report again, and those that are of no more use. */
  resend: v.array(v.string()),
  forget: v.array(v.string()),
  /** The attempts to stop. `cause` completes "the contract …". */
  abort: v.array(v.object({ run: v.string(), cause: v.string() })),
});

/** The reply to a report. With `keep`, the agent cannot record the outcome yet, so its successor may need it. */
const RECEIPT = v.object({ keep: v.boolean() });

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

const REPORTER = v.object({
  ...CLAIM.entries,
  /** Absent if the worker gives the job back before it has the verdict. */
  grant: v.optional(GRANT),
  usedState: v.boolean(),
  contractVersion: v.optional(v.string()),
});

/** With no outcome, no loss and no `abandoned`, the worker gives the job back unstarted. */
const REPORT = v.object({
  ...REPORTER.entries,
  abandoned: v.optional(v.boolean()),
  outcome: v.optional(v.object({ outputToChain: v.boolean(), logs: v.string(), error: v.string() })),
  threw: v.optional(v.boolean()),
  loss: v.optional(HOST_LOSS),
});

export type Beat = v.InferOutput<typeof BEAT>;
export type BeatReply = v.InferOutput<typeof BEAT_REPLY>;
export type Held = v.InferOutput<typeof HELD>;
export type Grant = v.InferOutput<typeof GRANT>;
export type PayloadLimit = v.InferOutput<typeof PAYLOAD_LIMIT>;
export type Receipt = v.InferOutput<typeof RECEIPT>;
export type ClaimRequest = v.InferOutput<typeof CLAIM_REQUEST>;
export type Claim = v.InferOutput<typeof CLAIM>;
export type Reporter = v.InferOutput<typeof REPORTER>;
export type Verdict = v.InferOutput<typeof VERDICT>;
export type OutcomeReport = Report & { kind: "outcome" };

// Each of these throws on a malformed message.
export const decodeBeat = (text: string): Beat => v.parse(BEAT, JSON.parse(text));
export const decodeBeatReply = (text: string): BeatReply => v.parse(BEAT_REPLY, JSON.parse(text));
export const decodeClaim = (text: string): ClaimRequest => v.parse(CLAIM_REQUEST, JSON.parse(text));
export const decodeReceipt = (text: string): Receipt => v.parse(RECEIPT, JSON.parse(text));
export const decodeVerdict = (data: Uint8Array): [Verdict, Buffer] => unpack(VERDICT, data);
export const protocolOf = (text: string): number => v.parse(VERSIONED, JSON.parse(text)).protocol;

export function otherProtocol(peer: "a worker" | "the agent", protocol: number): string {
  const age = protocol < PROTOCOL ? "an older" : "a newer";
  return `${peer} is of ${age} version (cluster protocol ${protocol}, not ${PROTOCOL}); run the same version on the agent and all workers`;
}

export type Names = ReturnType<typeof namesFor>;

export function namesFor(chainId: string, contractId: string) {
  const readable = contractId.replace(/[^\w-]/g, "_").slice(0, 40);
  const id = `${readable}-${hash("sha256", JSON.stringify([chainId, contractId])).slice(0, 16)}`;
  const subject = (kind: string) => `prime-agent.${id}.${kind}`;
  return {
    stream: `prime-agent-${id}`,
    /** No stream has this name, so a request about it tries NATS and changes nothing. */
    absentStream: `prime-agent-${id}-trial`,
    consumer: "workers",
    /** Followed by the job's id. The notices, which the stream holds. */
    jobs: subject("job."),
    beat: subject("beat"),
    claim: subject("claim"),
    report: subject("report"),
    /** A report that comes early: the attempt has failed for certain, and its code has yet to stop. */
    giveUp: subject("give-up"),
    /** For state and steps. */
    call: subject("call"),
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
export function encodeReportWithin(limit: PayloadLimit, claim: Reporter, report: Report): Buffer {
  const whole = encodeReport(claim, report);
  if (whole.length <= limit.bytes || report.kind === "unstarted" || report.kind === "abandoned") return whole;
  const cut = { logs: "[cut: over NATS's max_payload]" };
  if (report.kind === "lost") return encodeReport(claim, { kind: "lost", loss: { ...report.loss, ...cut } });
  const withoutLogs = encodeReport(claim, { ...report, outcome: { ...report.outcome, ...cut } });
  if (withoutLogs.length <= limit.bytes) return withoutLogs;
  return encodeReport(claim, {
    kind: "outcome",
    outcome: failure(overMaxPayload("result", withoutLogs.length, limit)),
  });
}

function encodeReport(claim: Reporter, report: Report): Buffer {
  if (report.kind === "abandoned") return pack({ ...claim, abandoned: true }, "");
  if (report.kind !== "outcome") return pack({ ...claim, loss: report.kind === "lost" ? report.loss : undefined }, "");
  const { resultJson, ...outcome } = report.outcome;
  return pack({ ...claim, outcome, threw: report.threw }, resultJson);
}

export function decodeReport(data: Uint8Array): [Reporter, Report] {
  const [{ outcome, threw, loss, abandoned, ...claim }, body] = unpack(REPORT, data);
  const resultJson = body.toString();
  if (abandoned) return [claim, { kind: "abandoned" }];
  if (!outcome) return [claim, loss ? { kind: "lost", loss } : { kind: "unstarted" }];
  if (resultJson) JSON.parse(resultJson);
  return [claim, { kind: "outcome", outcome: { ...outcome, resultJson }, threw }];
}

export function overMaxPayload(what: string, bytes: number, limit: PayloadLimit): string {
  return `the ${what} is ${bytes} bytes on NATS, over the max_payload (${limit.bytes}) of the agent's server, ${limit.server}; raise that setting`;
}

/** The notice that tries whether publishing works. No job has this id, so its claim is turned down. */
export const TRIAL_JOB = "trial";

/** An entry of a beat is under 250 bytes. This leaves room for the rest of the beat, and so for its reply. */
export const entriesPerBeat = (maxPayload: number): number => Math.max(1, Math.floor(maxPayload / 500));
