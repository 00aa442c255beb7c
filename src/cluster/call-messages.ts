// How an attempt on a worker uses state and steps, which the agent keeps.
import * as v from "valibot";
import { checkedValue, partsOf, type StateRequest } from "../transaction/state.ts";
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

const REPLY = v.object({
  idempotencyKey: v.optional(v.string()),
  value: v.optional(v.string()),
  entries: v.optional(v.array(v.object({ key: v.string(), value: v.string() }))),
  error: v.optional(v.string()),
  abandon: v.optional(v.boolean()),
});

/** Room for a head, in a message that is otherwise filled with a piece. */
const HEAD_BYTES = 512;
/** Above the largest request that the limits of state allow. */
const MOST_REQUEST_BYTES = 32 * 1024 * 1024;

/**
 * For each call, a worker sends messages until it has the whole reply, so any message may be lost or
 * repeated. A request or a reply that is larger than NATS's max_payload goes in pieces, one behind each head.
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
  /** The agent is to respond only when it has the reply. */
  isWaiting: v.boolean(),
  requestBytes: v.pipe(v.number(), v.maxValue(MOST_REQUEST_BYTES)),
  /** Where in the request this piece stands, and where in the reply the next one is wanted. */
  requestAt: v.number(),
  replyAt: v.number(),
});

const RESPONSE = v.variant("do", [
  v.object({ do: v.literal("send"), requestAt: v.number() }),
  v.object({ do: v.literal("read"), replyBytes: v.number() }),
  v.object({ do: v.picklist(["wait", "abandon"]) }),
]);

export type RemoteCall = v.InferOutput<typeof CALL>;
export type Response = v.InferOutput<typeof RESPONSE>;

export function pieceBytes(maxPayload: number): number {
  return Math.max(1, maxPayload - HEAD_BYTES);
}

/** As much of `rest` as fits goes behind the head. */
export function withPiece(head: RemoteCall | Response, rest: Buffer | undefined, maxPayload: number): Buffer {
  return pack(head, rest?.subarray(0, pieceBytes(maxPayload)) ?? "");
}

// Each of these throws on a malformed message.
export const decodeCall = (data: Uint8Array) => unpack(CALL, data);
export const decodeResponse = (data: Uint8Array) => unpack(RESPONSE, data);
export const decodeStateRequest = (whole: Buffer): StateRequest => v.parse(STATE_REQUEST, JSON.parse(whole.toString()));
export const decodeStepRequest = (whole: Buffer): StepRequest => v.parse(STEP_REQUEST, JSON.parse(whole.toString()));
export const decodeReply = (whole: Buffer): StepReply => v.parse(REPLY, JSON.parse(whole.toString()));
