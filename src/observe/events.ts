import type { StateWrite } from "../transaction/state.ts";
import type { History } from "../transaction/steps.ts";

/** Why a stream, or an attempt to open one, ended. These are label values in the metrics: never rename one. */
export type LinkCause =
  | "dns"
  | "connect"
  | "proxy"
  | "tls"
  | "http2"
  | "schema"
  | "refused"
  | "unimplemented"
  | "exhausted"
  | "too_large"
  | "status"
  | "closed"
  | "lost"
  | "open_timeout"
  | "send_timeout"
  | "keepalive_timeout"
  | "too_many_pings"
  | "goaway"
  | "max_age"
  | "idle"
  | "preferred_server"
  | "requested";

export type DeadlinePhase = "open" | "send" | "close" | "keepalive";

/** A job, as the status lists it. */
export interface Unanswered {
  readonly transactionId: string;
  readonly ageMs: number;
  /** The number of its latest attempt, or 0 if none has started. */
  readonly attempt: number;
  /** Completes "it waits for …". */
  readonly waitsFor: string;
}

/** An attempt that the contract is working on. */
export interface Working {
  readonly transactionId: string;
  readonly attempt: number;
  /** Without the time that it has waited for state. */
  readonly runningMs: number;
}

/** All that logs, metrics, health and systemd know. Free text goes in `message`, which is masked on its way out. */
export type Event =
  | { type: "started"; message: string }
  | { type: "stopping"; message: string }
  | { type: "warning" | "error"; message: string; transactionId?: string }
  | { type: "reload.done" }
  | { type: "reload.failed"; message: string }
  | { type: "schema.bound"; message: string }
  | { type: "key.read"; message: string }
  | { type: "link.configured"; servers: readonly string[] }
  | { type: "link.up"; server: string }
  | { type: "link.down"; server: string; cause: LinkCause; message: string; failed: boolean; retryInMs: number }
  | { type: "link.deadline"; phase: DeadlinePhase }
  | { type: "server.probed"; server: string; healthy: boolean }
  | { type: "load"; running: number; queued: number; resting?: number; waiting?: number; waitedMs?: number }
  | {
      type: "transaction.finished";
      transactionId: string;
      durationMs: number;
      error: string;
      writes?: readonly StateWrite[] | undefined;
      history?: History | undefined;
    }
  | { type: "transaction.retrying"; transactionId: string; attempt: number; message: string; retryInMs: number }
  | { type: "transaction.slow"; transactionId: string; attempt: number; runningMs: number }
  | { type: "order.changed"; message: string }
  | { type: "paused" | "resumed" }
  | { type: "transaction.repeated"; transactionId: string; answeredBy: "journal" | "running" }
  | { type: "journal.size"; bytes: number }
  | { type: "state.size"; keys: number; bytes: number }
  | { type: "journal.stalled"; message: string }
  | { type: "journal.recovered" }
  | { type: "trace.fault"; message: string }
  | { type: "contract.loaded"; version: string }
  | { type: "contract.output"; message: string }
  | { type: "contract.restarted" | "contract.limited" | "contract.fault"; message: string }
  | { type: "contract.unavailable"; message: string; expected?: boolean }
  | { type: "contract.available" };

export type Emit = (event: Event) => void;
