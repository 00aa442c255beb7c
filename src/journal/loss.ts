// What a journal holds that a backup does not.
import { JournalError } from "./error.ts";
import { JournalReader } from "./reader.ts";

export interface Loss {
  readonly records: number;
  /** How many of them have been pruned, so that nothing more is known of them. */
  readonly pruned: number;
  /** Stored steps of transactions that have no record yet. */
  readonly steps: number;
  /** How many of the records are known to have written to state. */
  readonly withWrites: number;
  /** The first and the last that can still be read. */
  readonly span: readonly { transactionId: string; finishedAt: number }[];
}

export const NO_LOSS: Loss = { records: 0, pruned: 0, steps: 0, withWrites: 0, span: [] };

/** Undefined if the journal is too damaged to tell. */
export function lossIn(dataDir: string, backup: JournalReader): Loss | undefined {
  let reader: JournalReader | undefined;
  let loss: Loss | undefined;
  try {
    reader = new JournalReader(dataDir);
    if (reader.version === 0) return NO_LOSS;
    const { last, pruned_through } = reader.extent();
    // For the case that the damage lets us get no further.
    if (last > backup.extent().last) loss = { ...NO_LOSS, records: last - backup.extent().last };
    const shared = lastShared(reader, backup);
    loss = { ...NO_LOSS, records: last - shared, pruned: Math.max(0, pruned_through - shared) };
    const backedUp = new Set(stepsIn(backup));
    loss = { ...loss, steps: stepsIn(reader).filter((step) => !backedUp.has(step)).length };
    for (const { transaction_id: transactionId, finished_at: finishedAt, writes } of reader.records({}, shared)) {
      const withWrites: number = loss.withWrites + Number(writes !== null && writes !== "[]");
      loss = { ...loss, withWrites, span: [...loss.span.slice(0, 1), { transactionId, finishedAt }] };
    }
    return loss;
  } catch (error) {
    if (error instanceof JournalError && error.damage !== undefined) return loss;
    throw error;
  } finally {
    reader?.close();
  }
}

function stepsIn(reader: JournalReader): string[] {
  const sql = "SELECT digest || slot AS step FROM progress WHERE json_type(entry, '$.step') IS NOT NULL";
  return reader.version < 2
    ? []
    : reader.atOneMoment((database) => database.prepare(sql).all()).map(({ step }) => String(step));
}

/** The seq up to which both have the same history. A hash covers all before it, so halving finds that. */
function lastShared(journal: JournalReader, backup: JournalReader): number {
  const [ours, theirs] = [journal.extent(), backup.extent()];
  let low = Math.max(ours.pruned_through, theirs.pruned_through);
  let high = Math.min(ours.last, theirs.last);
  // Where the journal has pruned all that the backup holds, the backup is taken to be an older state of it.
  if (low > high) return theirs.last < ours.last ? theirs.last : 0;
  const agreeAt = (seq: number) => hashAt(journal, seq) === hashAt(backup, seq);
  if (!agreeAt(low)) return 0;
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if (agreeAt(middle)) low = middle;
    else high = middle - 1;
  }
  return low;
}

function hashAt(reader: JournalReader, seq: number): string | undefined {
  const { pruned_through, pruned_hash } = reader.extent();
  return seq === pruned_through ? pruned_hash : [...reader.records({}, seq - 1, seq)][0]?.hash;
}
