import { JournalError } from "./error.ts";
import { hashOfRow, idKey, type Row } from "./format.ts";
import type { JournalReader } from "./reader.ts";

export class BrokenChain extends JournalError {
  constructor(
    readonly seq: number,
    readonly transactionId: string | undefined,
    what: string,
  ) {
    super(`record ${seq}${transactionId === undefined ? "" : ` (transaction ${transactionId})`} ${what}`);
  }
}

/** Every record, oldest first, each checked against the one before it. Throws at the first bad one. */
export function* verifiedRecords(reader: JournalReader): Generator<Row> {
  const start = reader.extent();
  let previous = { seq: start.pruned_through, hash: start.pruned_hash };
  for (const row of reader.records({}, 0, start.last)) {
    if (row.seq !== previous.seq + 1) {
      // A running agent may have pruned past the place where we were.
      const now = reader.extent();
      if (now.pruned_through < row.seq - 1) throw new BrokenChain(previous.seq + 1, undefined, "is missing");
      if (now.pruned_through >= row.seq) continue;
      previous = { seq: now.pruned_through, hash: now.pruned_hash };
    }
    if (row.hash !== hashOfRow(previous.hash, row) || row.id_key !== idKey(row.transaction_id)) {
      throw new BrokenChain(row.seq, row.transaction_id, "does not match its hash: it was changed or damaged");
    }
    previous = row;
    yield row;
  }
}
