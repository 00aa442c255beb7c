// The host protocol, as docs/host-protocol.md describes it: one JSON object on each line.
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
}

export interface RunMessage {
  type: "run";
  id: number;
  transaction_id: string;
  transaction_json: string;
  attempt: number;
  /** For a pipelined host, left out when they are the same as last time. */
  env_vars?: Variables | undefined;
  secrets?: Variables | undefined;
}

export type ToHost = Hello | RunMessage | { type: "abort"; id: number } | { type: "recall" };

export type FromHost =
  | { type: "ready"; protocol: number; pipelined?: boolean; files?: string[] }
  | { type: "start"; id: number }
  | { type: "log"; id: number; text: string }
  | { type: "answer"; id: number; result_json?: string; output_to_chain?: boolean; error?: string }
  | { type: "recalled" }
  | { type: "retire"; error: string }
  | { type: "fatal"; error: string; id?: number | undefined };

/** The type of each field; with "?", it may be missing or null. */
const FIELDS = new Map<unknown, [field: string, type: string, optional: boolean][]>(
  Object.entries({
    ready: "protocol:number pipelined:boolean? files:object?",
    start: "id:number",
    log: "id:number text:string",
    answer: "id:number result_json:string? output_to_chain:boolean? error:string?",
    recalled: "type:string",
    retire: "error:string",
    fatal: "error:string id:number?",
  } satisfies Record<FromHost["type"], string>).map(([type, fields]) => [
    type,
    fields.split(" ").map((field) => [...(field.split(/[:?]/, 2) as [string, string]), field.endsWith("?")]),
  ]),
);

/** Throws an error that says what is wrong. A message of an unknown type gives undefined, so that the protocol can grow. */
export function parseFromHost(line: string): FromHost | undefined {
  let message: Record<string, unknown> | null;
  try {
    message = JSON.parse(line);
  } catch {
    throw new Error("a line is not JSON");
  }
  if (typeof message?.type !== "string") throw new Error("a line is not an object with a type");
  const fields = FIELDS.get(message.type);
  for (const [field, type, optional] of fields ?? []) {
    const value = message[field] ?? undefined;
    if (typeof value !== type && !(optional && value === undefined)) {
      throw new Error(`${field} of ${message.type} must be a ${type}`);
    }
  }
  return fields && (message as FromHost);
}
