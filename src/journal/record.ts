// Between the journal's rows and the engine's records.
import type { FoundRecord, JobRecord } from "../engine/types.ts";
import type { Sealed } from "../transaction/recorded.ts";
import { Secrets } from "../transaction/secrets.ts";
import type { StateWrite } from "../transaction/state.ts";
import type { History } from "../transaction/steps.ts";
import type { Answer, Variables } from "../transaction/types.ts";
import { historyOf, type OwnColumns, type Row, writesOf, writesText } from "./format.ts";

export function columnsOf(record: JobRecord): OwnColumns {
  const { answer, writes } = record;
  return {
    transaction_id: answer.transactionId,
    finished_at: record.finishedAt,
    duration_us: Math.round(record.durationMs * 1000),
    output_to_chain: Number(answer.outputToChain),
    error: answer.error,
    result_json: answer.resultJson,
    logs: answer.logs,
    transaction_json: record.transactionJson,
    identity: record.identity ?? null,
    writes: writes ? writesText(writes) : null,
    history: record.history ? JSON.stringify(record.history) : null,
  };
}

function sealedOf(row: Row): Sealed {
  return {
    transactionJson: row.transaction_json,
    identity: row.identity ?? undefined,
    answer: {
      transactionId: row.transaction_id,
      resultJson: row.result_json,
      outputToChain: row.output_to_chain === 1,
      logs: row.logs,
      error: row.error,
    },
  };
}

/** Undefined for a failure that leaves nothing for its transaction's next run. */
export function foundOf(row: Row): FoundRecord | undefined {
  if (!row.error || row.writes !== null) return sealedOf(row);
  const stepsToKeep = historyOf(row)?.steps;
  return stepsToKeep?.length ? { ...sealedOf(row), stepsToKeep } : undefined;
}

export interface ReadableRecord {
  readonly transactionJson: string;
  readonly envVars: Variables;
  readonly answer: Answer;
  readonly finishedAt: number;
  readonly durationMs: number;
  readonly writes: readonly StateWrite[] | undefined;
  readonly history: History | undefined;
}

/** A row for people and for replay. Where a secret was taken out, it is put back if it is among these, and else masked. */
export function recordOf(row: Row, secrets = new Secrets()): ReadableRecord {
  const variables = Object.entries<string>(JSON.parse(row.env_vars));
  return {
    transactionJson: secrets.unseal(row.transaction_json),
    envVars: Object.fromEntries(variables.map(([name, value]) => [name, secrets.unseal(value)])),
    answer: { ...sealedOf(row).answer, resultJson: secrets.unseal(row.result_json) },
    finishedAt: row.finished_at,
    durationMs: row.duration_us / 1000,
    writes: writesOf(row),
    history: historyOf(row),
  };
}
