// Between a contract's calls for state, as hosts and scripts send them, and the engine's requests.
import type { StateCall } from "../host/messages.ts";
import { fieldsOf, type ReplyFields } from "../host/protocol.ts";
import { checkedValue, STATE_LIMITS, type StateRequest } from "../transaction/state.ts";
import type { StepReply } from "../transaction/steps.ts";

/** Throws an error that is meant for the contract. */
export function requestOf({ op, key, value_json, types_json, prefix, after, limit }: StateCall): StateRequest {
  if (op === "list")
    return { op, prefix: prefix ?? "", after: after ?? undefined, limit: limit ?? STATE_LIMITS.defaultListed };
  if (op !== "get" && op !== "set" && op !== "delete") throw new Error("op must be get, set, delete or list");
  if (typeof key !== "string") throw new Error(`${op} needs a key`);
  if (op !== "set") return { op, key };
  if (typeof value_json !== "string") throw new Error("set needs value_json");
  return { op, key, value: checkedValue(value_json, types_json) };
}

export function fieldsOfReply({ value, entries, idempotencyKey, error }: StepReply): ReplyFields {
  const listed = entries?.map(({ key, value }) => ({ key, ...fieldsOf(value) }));
  return { ...fieldsOf(value), entries: listed, idempotency_key: idempotencyKey, error };
}
