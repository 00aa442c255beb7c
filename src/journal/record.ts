import { Secrets } from "../transaction/secrets.ts";
import type { Answer, Variables } from "../transaction/types.ts";
import type { Row } from "./format.ts";

export interface ReadableRecord {
  readonly transactionJson: string;
  readonly envVars: Variables;
  readonly answer: Answer;
  readonly durationMs: number;
}

/** A row in the engine's terms. Where a secret was taken out, it is put back if it is among these, and else masked. */
export function recordOf(row: Row, secrets = new Secrets()): ReadableRecord {
  const variables = Object.entries<string>(JSON.parse(row.env_vars));
  return {
    transactionJson: secrets.unseal(row.transaction_json),
    envVars: Object.fromEntries(variables.map(([name, value]) => [name, secrets.unseal(value)])),
    answer: {
      transactionId: row.transaction_id,
      resultJson: secrets.unseal(row.result_json),
      outputToChain: row.output_to_chain === 1,
      logs: row.logs,
      error: row.error,
    },
    durationMs: row.duration_us / 1000,
  };
}
