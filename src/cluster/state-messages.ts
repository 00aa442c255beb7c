// How an attempt on a worker uses the state, which the agent keeps.
import * as v from "valibot";
import { checkedValue, partsOf, type StateReply, type StateRequest } from "../transaction/state.ts";

const value = v.pipe(
  v.string(),
  v.transform((stored) => checkedValue(partsOf(stored).json, partsOf(stored).types)),
);

const REQUEST = v.variant("op", [
  v.object({ op: v.literal("get"), key: v.string() }),
  v.object({ op: v.literal("delete"), key: v.string() }),
  v.object({ op: v.literal("set"), key: v.string(), value }),
  v.object({ op: v.literal("list"), prefix: v.string(), after: v.optional(v.string()), limit: v.number() }),
]);

/**
 * An attempt makes one call at a time, and repeats it until it has the reply. `run` tells it from the job's other
 * attempts, and `number` counts its calls from 0. With `isWaiting`, the agent answers only when it has the reply.
 */
const CALL = v.object({
  worker: v.string(),
  job: v.string(),
  run: v.string(),
  number: v.number(),
  isWaiting: v.boolean(),
  request: REQUEST,
});

/** Without a reply, the call has to wait, and is to be repeated. */
const RESPONSE = v.object({
  reply: v.optional(
    v.object({
      value: v.optional(v.string()),
      entries: v.optional(v.array(v.object({ key: v.string(), value: v.string() }))),
      error: v.optional(v.string()),
      abandon: v.optional(v.boolean()),
    }),
  ),
});

export type RemoteCall = Omit<v.InferOutput<typeof CALL>, "request"> & { request: StateRequest };

// Each of these throws on a malformed message.
export const decodeCall = (text: string): RemoteCall => v.parse(CALL, JSON.parse(text));
export const decodeResponse = (text: string): StateReply | undefined => v.parse(RESPONSE, JSON.parse(text)).reply;

export const encodeResponse = (reply: StateReply | undefined): string => JSON.stringify({ reply });
