import type { DatabaseSync } from "node:sqlite";
import type { JournalReader } from "./reader.ts";
import { ScratchState } from "./scratch-state.ts";
import { writesBackTo } from "./state-history.ts";
import { type Owner, StateTable } from "./state-table.ts";

export interface StateVerdict {
  /** How many keys have a write on record. */
  readonly checkedKeys: number;
  readonly fault?: string;
}

/** Checks each key against its newest write on record, and each contract's totals against its keys. */
export function checkState(reader: JournalReader): StateVerdict {
  if (reader.version < 2) return { checkedKeys: 0 };
  return reader.atOneMoment((database) => {
    const owners = database
      .prepare("SELECT DISTINCT chain_id, contract_id FROM whole_records WHERE writes IS NOT NULL")
      .all();
    const seen = new ScratchState();
    let checkedKeys = 0;
    for (const { chain_id, contract_id } of owners) {
      seen.reset();
      const fault = firstWrongKey(database, { chainId: String(chain_id), contractId: String(contract_id) }, seen);
      checkedKeys += seen.count;
      if (fault) return { checkedKeys, fault };
    }
    const miscounted = database.prepare(MISCOUNTED).get();
    if (!miscounted) return { checkedKeys };
    return { checkedKeys, fault: `the state of ${miscounted.contract_id} has been changed outside any record` };
  });
}

/** This finds most changes to the keys whose writes have all been pruned. */
const MISCOUNTED = `SELECT contract_id FROM stores WHERE (keys, bytes) !=
  (SELECT count(*), coalesce(sum(length(key) + length(CAST(value AS BLOB))), 0) FROM entries WHERE store = id)`;

function firstWrongKey(database: DatabaseSync, owner: Owner, seen: ScratchState): string | undefined {
  const table = new StateTable(database, owner);
  for (const { seq, key, after } of writesBackTo(database, owner, 0)) {
    if (seen.get(key) !== undefined) continue;
    seen.put(key, "");
    if (table.get(key) !== after) return `the key ${JSON.stringify(key)} does not hold what record ${seq} left in it`;
  }
  return undefined;
}
