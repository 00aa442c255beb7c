// The host protocol, as docs/host-protocol.md describes it: one JSON object on each line.
import { partsOf, type StoredValue, storedValue } from "../transaction/state.ts";
import type { Variables } from "../transaction/types.ts";

export const PROTOCOL_VERSION = 1;
export const TO_HOST_DESCRIPTOR = 3;
export const FROM_HOST_DESCRIPTOR = 4;

export interface Hello {
  type: "hello";
  protocol: number;
  concurrency: number;
  max_log_bytes: number;
  max_response_bytes: number;
  /** 0 if there is none. */
  timeout_ms: number;
}

export interface RunMessage {
  type: "run";
  id: number;
  transaction_id: string;
  transaction_json: string;
  attempt: number;
  /** Only while the agent exports traces. */
  traceparent?: string | undefined;
  /** For a pipelined host, left out when they are the same as last time. */
  env_vars?: Variables | undefined;
  secrets?: Variables | undefined;
  /** Only for our own module host. See `Attempt.place`, and module/state-cache.ts. */
  place?: number | undefined;
}

/** A value of the state. Both are left out if there is none. */
export interface ValueFields {
  value_json?: string | undefined;
  types_json?: string | undefined;
}

export function fieldsOf(value: StoredValue | undefined): ValueFields {
  if (value === undefined) return {};
  const { json, types } = partsOf(value);
  return { value_json: json, types_json: types };
}

export function valueIn({ value_json, types_json }: ValueFields): StoredValue | undefined {
  return value_json === undefined ? undefined : storedValue(value_json, types_json);
}

export interface ReplyFields extends ValueFields {
  entries?: (ValueFields & { key: string })[] | undefined;
  idempotency_key?: string | undefined;
  error?: string | undefined;
}

export interface Reply extends ReplyFields {
  type: "reply";
  id: number;
  call: number;
}

export type ToHost =
  | Hello
  | RunMessage
  | Reply
  | { type: "abort"; id: number; cancelled?: true | undefined }
  | { type: "start_now"; id: number }
  | { type: "recall" };

/** What a host may send is declared in messages.ts, which only the agent's side loads. */
export type { FromHost } from "./messages.ts";
