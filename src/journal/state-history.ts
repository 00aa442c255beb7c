import type { DatabaseSync } from "node:sqlite";
import { isInRange, type ListRange, type StateEntry, type StateWrite, type StoredValue } from "../transaction/state.ts";
import { JournalError } from "./error.ts";
import { type Row, writesOf } from "./format.ts";
import type { JournalReader } from "./reader.ts";
import type { ScratchState } from "./scratch-state.ts";
import { type Owner, StateTable } from "./state-table.ts";

/** The chains and contracts that have ever written state. */
export function stateOwners(reader: JournalReader): Owner[] {
  if (reader.version < 2) return [];
  const sql = "SELECT chain_id, contract_id FROM stores ORDER BY id";
  const rows = reader.atOneMoment((database) => database.prepare(sql).all());
  return rows.map((row) => ({ chainId: String(row.chain_id), contractId: String(row.contract_id) }));
}

/** The writes of one contract's records after that seq, newest first. */
export function* writesBackTo(database: DatabaseSync, { chainId, contractId }: Owner, afterSeq: number) {
  const sql = `SELECT seq, writes FROM whole_records
    WHERE seq > ? AND writes IS NOT NULL AND chain_id = ? AND contract_id = ? ORDER BY seq DESC`;
  for (const selected of database.prepare(sql).iterate(afterSeq, chainId, contractId)) {
    const row = selected as Pick<Row, "seq" | "writes">;
    for (const write of writesOf(row) ?? []) yield { seq: row.seq, ...write };
  }
}

export interface CopyOptions extends ListRange {
  /** The seq of the last record that counts. Without it, all do. */
  readonly asOf?: number | undefined;
  /** No more than the first so many keys are needed. */
  readonly limit?: number;
}

/**
 * One contract's state as it is, and as it was: an earlier state is today's, with the writes of the later records undone.
 * It works beside a running agent. A journal of format 1 has an empty state.
 */
export class StateHistory {
  constructor(
    private readonly reader: JournalReader,
    private readonly owner: Owner,
  ) {}

  /** Of the newest record of that transaction. */
  seqOf(transactionId: string): number | undefined {
    return this.reader.seqBeforeLatest(0, { transactionId, owner: this.owner }) || undefined;
  }

  get(key: string, asOf?: number): StoredValue | undefined {
    return this.#read(asOf, (table, laterWrites) => {
      let value = table.get(key);
      for (const write of laterWrites) if (write.key === key) value = write.before;
      return value;
    });
  }

  /** The copy is as of one moment, and can then be read at any pace. It replaces what `scratch` holds. */
  copyTo(scratch: ScratchState, { asOf, limit = Number.POSITIVE_INFINITY, ...range }: CopyOptions): void {
    scratch.reset();
    this.#read(asOf, (table, laterWrites) => {
      // Undoing a write may delete a key, and so bring a later one within the limit.
      scratch.reset(asOf === undefined ? first(limit, table.list(range)) : table.list(range));
      for (const { key, before } of laterWrites) if (isInRange(key, range)) scratch.put(key, before);
    });
  }

  /** Each write of the key that is still on record, oldest first. */
  *changesOf(key: string): Generator<{ row: Row; write: StateWrite }> {
    for (const row of this.reader.records({ owner: this.owner, stateKey: key })) {
      const write = writesOf(row)?.find((one) => one.key === key);
      if (write) yield { row, write };
    }
  }

  #read<Result>(
    asOf: number | undefined,
    read: (table: StateTable, laterWrites: Iterable<StateWrite>) => Result,
  ): Result | undefined {
    if (this.reader.version < 2) return undefined;
    return this.reader.atOneMoment((database) => {
      if (asOf !== undefined && asOf < this.reader.extent().pruned_through)
        throw new JournalError(`record ${asOf + 1} has just been pruned, so the state before it is no longer known`);
      return read(
        new StateTable(database, this.owner),
        asOf === undefined ? [] : writesBackTo(database, this.owner, asOf),
      );
    });
  }
}

function* first(count: number, entries: Iterable<StateEntry>): Generator<StateEntry> {
  let left = count;
  for (const entry of entries) {
    if (left-- === 0) return;
    yield entry;
  }
}
