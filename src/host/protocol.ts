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

/** What a host may send is declared in messages.ts, which only the agent's side loads. */
export type { FromHost } from "./messages.ts";
