// How an attempt on a worker uses state and steps, which the agent keeps.
import * as v from "valibot";
import { checkedValue, partsOf, type StateReply, type StateRequest } from "../transaction/state.ts";
import type { StepReply, StepRequest } from "../transaction/steps.ts";
import { pack, unpack } from "./messages.ts";

const value = v.pipe(
  v.string(),
  v.transform((stored) => checkedValue(partsOf(stored).json, partsOf(stored).types)),
);

const STATE_REQUEST = v.variant("op", [
  v.object({ op: v.literal("get"), key: v.string() }),
  v.object({ op: v.literal("delete"), key: v.string() }),
  v.object({ op: v.literal("set"), key: v.string(), value }),
  v.object({ op: v.literal("list"), prefix: v.string(), after: v.optional(v.string()), limit: v.number() }),
]);

const STEP_REQUEST = v.variant("op", [
  v.object({ op: v.literal("find"), name: v.string() }),
  v.object({ op: v.literal("fail"), name: v.string(), reason: v.optional(v.string()) }),
  v.object({ op: v.literal("store"), name: v.string(), value: v.optional(value), durationMs: v.number() }),
  v.object({ op: v.literal("lose"), name: v.string(), reason: v.string() }),
]);

const STATE_REPLY = v.object({
  value: v.optional(v.string()),
  entries: v.optional(v.array(v.object({ key: v.string(), value: v.string() }))),
  error: v.optional(v.string()),
  abandon: v.optional(v.boolean()),
});

const STEP_REPLY = v.object({ ...STATE_REPLY.entries, idempotencyKey: v.optional(v.string()) });

/**
 * For each call, a worker sends messages until it has the reply, so any message may be lost or repeated. The request
 * follows the head, except in a message that only asks again after "wait".
 */
const CALL = v.object({
  worker: v.string(),
  job: v.string(),
  /** Tells the attempt from the job's others. */
  run: v.string(),
  /** Calls for state go one at a time. Those for steps go side by side, and may be served twice. */
  of: v.picklist(["state", "step"]),
  /** Counts the attempt's calls of that kind from 0. */
  number: v.number(),
  /** The agent may hold this message until it has the reply. Otherwise it says "wait" at once. */
  mayHold: v.boolean(),
});

/** The reply follows "read". With "send", the agent does not have the request. */
const RESPONSE = v.object({ do: v.picklist(["read", "send", "wait", "abandon"]) });

export type RemoteCall = v.InferOutput<typeof CALL>;
export type Response = v.InferOutput<typeof RESPONSE>;

export const encodeCall = (head: RemoteCall, request: string): Buffer => pack(head, request);
export const encodeResponse = (head: Response, reply?: object): Buffer =>
  pack(head, reply ? JSON.stringify(reply) : "");

// Each of these throws on a malformed message.
export const decodeCall = (data: Uint8Array) => unpack(CALL, data);
export const decodeResponse = (data: Uint8Array) => unpack(RESPONSE, data);
export const decodeStateRequest = (whole: Buffer): StateRequest => v.parse(STATE_REQUEST, JSON.parse(whole.toString()));
export const decodeStepRequest = (whole: Buffer): StepRequest => v.parse(STEP_REQUEST, JSON.parse(whole.toString()));
export const decodeStateReply = (whole: Buffer): StateReply => v.parse(STATE_REPLY, JSON.parse(whole.toString()));
export const decodeStepReply = (whole: Buffer): StepReply => v.parse(STEP_REPLY, JSON.parse(whole.toString()));
