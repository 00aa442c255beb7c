import type { Outcome } from "../transaction/types.ts";

/** The bounds, in the agent and in each worker, on outcomes that wait for Prime to deliver their transactions again. */
export const MOST_KEPT = { outcomes: 10_000, bytes: 64 * 1024 * 1024 };

export const sizeOf = ({ resultJson, logs, error }: Outcome): number => resultJson.length + logs.length + error.length;
