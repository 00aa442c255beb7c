import type { JobRecord } from "../engine/types.ts";
import { STATE_LIMITS, type StateEntry, type StateWrite } from "../transaction/state.ts";
import type { DiskJournal } from "./disk.ts";
import { IMPORT_ID_PREFIX } from "./format.ts";

/** A large import leaves several records with one id, so that each can be read without much memory. */
const MOST_WRITES_IN_RECORD = 10_000;

export interface ImportReport {
  readonly transactionId: string;
  readonly added: number;
  readonly replaced: number;
  readonly unchanged: number;
}

/** Sets these keys and leaves the others, in one SQLite transaction: all or nothing. The keys must differ. */
export function importState(journal: DiskJournal, entries: Iterable<StateEntry>, finishedAt: number): ImportReport {
  const transactionId = `${IMPORT_ID_PREFIX}${crypto.randomUUID()}`;
  const report = { transactionId, added: 0, replaced: 0, unchanged: 0 };
  const answer = { transactionId, resultJson: "", outputToChain: false, logs: "", error: "" };
  const record = { answer, transactionJson: "", identity: undefined, envVarsJson: "{}", finishedAt, durationMs: 0 };

  function* records(): Generator<JobRecord> {
    let writes: StateWrite[] = [];
    let length = 0;
    for (const { key, value: after } of entries) {
      const before = journal.state.get(key);
      report[before === undefined ? "added" : before === after ? "unchanged" : "replaced"]++;
      if (before === after) continue;
      if (writes.length === MOST_WRITES_IN_RECORD || length > STATE_LIMITS.writeBytes) {
        yield { ...record, writes };
        [writes, length] = [[], 0];
      }
      writes.push({ key, before, after });
      length += key.length + after.length + (before?.length ?? 0);
    }
    yield { ...record, writes };
  }
  journal.append(records());
  return report;
}
