import type { Settings } from "../config/settings.ts";
import type { Runner } from "../engine/types.ts";
import type { Emit } from "../observe/events.ts";
import type { Clock } from "../runtime/clock.ts";
import type { Children } from "./process/children.ts";

export type RunnerSettings = Pick<
  Settings,
  | "num_workers"
  | "contract_processes"
  | "contract_memory_mb"
  | "transaction_timeout_seconds"
  | "max_log_bytes"
  | "max_response_bytes"
>;

/** What every kind of runner is given. */
export interface RunnerOptions {
  readonly settings: RunnerSettings;
  /** The files that the config names. A host adds those that it has loaded. */
  readonly namedFiles: readonly string[];
  readonly children: Children;
  readonly clock: Clock;
  readonly emit: Emit;
}

export interface ContractRunner extends Runner {
  /** The files that the contract is known to be made of. */
  readonly files: readonly string[];
}

/** Completes "the contract …". */
export function timedOut({ transaction_timeout_seconds: seconds }: RunnerSettings): string {
  return `timed out after ${seconds} s (transaction_timeout_seconds)`;
}

/** The wait before the next try at starting a contract, after that many failures in a row. */
export function restartDelayMs(failures: number): number {
  return Math.min(10_000, 50 * 2 ** failures);
}
