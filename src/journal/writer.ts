import type { DatabaseSync } from "node:sqlite";
import type { FoundRecord, JobRecord, ProgressWrite } from "../engine/types.ts";
import type { Emit } from "../observe/events.ts";
import type { Content } from "../transaction/identity.ts";
import type { ListRange, StateEntry, StateReader, StateWrite, StoredValue } from "../transaction/state.ts";
import type { ProgressEntry } from "../transaction/steps.ts";
import { closeUntouched, openDatabase, pageBytesOf, prepare } from "./database.ts";
import { JournalError } from "./error.ts";
import { chainHash, idKey, type Marks, type Row, rowOf } from "./format.ts";
import { IdIndex, usesLookup } from "./id-index.ts";
import { OriginTable, type StoredOrigin } from "./origin-table.ts";
import { ProgressTable } from "./progress-table.ts";
import { PrunedTable } from "./pruned-table.ts";
import { columnsOf, foundOf } from "./record.ts";
import { type Owner, StateTable } from "./state-table.ts";

/** Pruning drops a sixteenth of the records at a time, and at most this many, so that no pause is long. */
const PRUNE_STEP = 16_384;
/** From this share of the limit on, each commit makes room for itself. */
const NEARLY_FULL = 31 / 32;

/** Writes are applied together at the end of a commit, or as soon as there are this many. */
const MOST_UNAPPLIED_BYTES = 4 * 1024 * 1024;

export interface WriterOptions extends Owner {
  /** The size past which the oldest records are pruned. A reload may change it. */
  maxBytes(): number;
  readonly emit: Emit;
}

/** One open journal file: finds, appends and prunes its records, and reads the state that they have left. */
export class JournalWriter implements StateReader {
  readonly #database: DatabaseSync;
  readonly #sql: ReturnType<typeof prepare>;
  readonly #pageBytes: number;
  readonly #ids: IdIndex;
  readonly #origins: OriginTable;
  readonly #table: StateTable;
  readonly #pruned: PrunedTable;
  readonly #progress: ProgressTable;
  #marks: Marks;
  #head: { seq: number; hash: string; origin?: StoredOrigin | undefined };
  #usedBytes = 0;
  #damaged = false;

  /** `version` is the format that the file has now. */
  constructor(
    readonly path: string,
    version: number,
    private readonly options: WriterOptions,
  ) {
    let database: DatabaseSync | undefined;
    try {
      this.#database = database = openDatabase(path, version);
      this.#sql = prepare(this.#database);
      this.#marks = this.#sql.state.get() as Marks;
      this.#pageBytes = pageBytesOf(this.#database);
      this.#origins = new OriginTable(this.#database, options);
      this.#table = new StateTable(this.#database, options);
      this.#pruned = new PrunedTable(this.#database);
      this.#progress = new ProgressTable(this.#database, options);
      this.#reportState();
      const newest = this.#sql.newest.get() as Pick<Row, "seq" | "hash"> | undefined;
      this.#head = newest ?? { seq: this.#marks.pruned_through, hash: this.#marks.pruned_hash };
      this.#ids = new IdIndex(this.#database, this.#marks, this.#head.seq);
      this.#reportSize();
    } catch (error) {
      if (database) closeUntouched(database, path);
      throw JournalError.from(error, path);
    }
  }

  /** The seq of the newest record. */
  get last(): number {
    return this.#head.seq;
  }

  recordsOf(transactionId: string): FoundRecord[] {
    try {
      if (usesLookup(this.#marks)) this.#begin();
      const seqs = this.#ids.seqsOf(idKey(transactionId), this.#marks);
      if (seqs.length === 0) return [];
      this.#begin();
      const { chainId, contractId } = this.options;
      return seqs
        .flatMap((seq) => this.#sql.found.all(seq, transactionId, chainId, contractId).map(rowOf))
        .flatMap((row) => foundOf(row) ?? []);
    } catch (error) {
      throw this.#explain(error);
    }
  }

  prunedOutcome(transactionId: string, content: Content): "succeeded" | "failed" | undefined {
    if (this.#marks.pruned_count === 0) return undefined;
    return this.#read(() => this.#pruned.outcomeOf(this.options, transactionId, content));
  }

  progressOf(transactionId: string, content: Content): ProgressEntry[] | undefined {
    return this.#read(() => this.#progress.find(transactionId, content));
  }

  get(key: string): StoredValue | undefined {
    return this.#read(() => this.#table.get(key));
  }

  *list(range: ListRange): Generator<StateEntry> {
    try {
      this.#begin();
      yield* this.#table.list(range);
    } catch (error) {
      throw this.#explain(error);
    }
  }

  /** `records` is read once, inside the SQLite transaction. If it throws, nothing is stored. */
  append(records: Iterable<JobRecord>, progress: readonly ProgressWrite[]): void {
    // First, so that a failure leaves these records unstored, and so that the newest records are never pruned.
    this.#pruneToLimit();
    const head = { ...this.#head };
    const keys: number[] = [];
    let writes: (readonly StateWrite[])[] = [];
    let writesLength = 0;
    let hasWritten = false;
    this.#change((marks) => {
      const applyWrites = () => {
        marks.kept_pages += this.#pagesTakenBy(() => this.#table.apply(writes.flat()));
        [writes, writesLength, hasWritten] = [[], 0, true];
      };
      for (const write of progress) this.#progress.put(write, head.seq);
      this.#makeRoom(marks);
      for (const record of records) {
        if (record.progressOf) this.#progress.remove(record.answer.transactionId, record.progressOf);
        const row = columnsOf(record);
        const key = idKey(row.transaction_id);
        head.origin = this.#origins.originOf(record, ++head.seq, head.origin);
        head.hash = chainHash(head.hash, head.seq, head.origin.digest, row);
        this.#sql.insert.run(
          head.seq,
          key,
          head.hash,
          row.transaction_id,
          row.finished_at,
          row.duration_us,
          row.output_to_chain,
          row.error,
          row.result_json,
          row.logs,
          row.transaction_json,
          row.identity,
          row.writes,
          row.history,
          head.origin.id,
        );
        keys.push(key);
        if (record.writes?.length) writes.push(record.writes);
        writesLength += row.writes?.length ?? 0;
        if (writesLength > MOST_UNAPPLIED_BYTES) applyWrites();
      }
      if (writes.length > 0) applyWrites();
      this.#ids.beforeCommit(marks, this.#head.seq, head.seq);
    });
    this.#ids.afterCommit(this.#head.seq, keys);
    this.#head = head;
    if (hasWritten) this.#reportState();
    this.#reportSize();
  }

  /** Writes a whole copy to a new, empty file. It works even if this one has been deleted. */
  copyTo(path: string): void {
    if (this.#database.isTransaction) this.#sql.commit.run();
    this.#database.prepare("VACUUM INTO ?").run(path);
  }

  close({ untouched = false } = {}): void {
    if (untouched || this.#damaged) closeUntouched(this.#database, this.path);
    else this.#database.close();
  }

  /**
   * Prunes about as much as the last commit added. A page that is freed and filled again within one commit is written
   * once instead of twice. What would take scattered writes is left to `pruneToLimit`, whose steps are larger.
   */
  #makeRoom(marks: Marks): void {
    const excessBytes = this.#usedBytes - this.options.maxBytes() * NEARLY_FULL;
    if (excessBytes <= 0 || usesLookup(marks)) return;
    const records = this.#head.seq - marks.pruned_through;
    const count = Math.min(PRUNE_STEP, Math.floor(records / 16), Math.ceil((records * excessBytes) / this.#usedBytes));
    const through = marks.pruned_through + count;
    if (count > 0 && !this.#pruned.wouldKeep(through)) this.#prune(marks, through);
  }

  #pruneToLimit(): void {
    // After the limit was lowered a long way, the rest is left to the next commits.
    const enough = Math.min(this.#head.seq, this.#marks.pruned_through + PRUNE_STEP);
    while (this.#usedBytes > this.options.maxBytes() && this.#marks.pruned_through < enough) {
      const count = Math.min(PRUNE_STEP, Math.ceil((this.#head.seq - this.#marks.pruned_through) / 16));
      const through = this.#marks.pruned_through + count;
      this.#change((marks) => {
        marks.kept_pages += this.#pagesTakenBy(() => {
          marks.pruned_count = this.#pruned.keep(through, marks.pruned_count);
        });
        this.#prune(marks, through);
      });
      // Freed pages are reused, so the file only has to shrink after the limit was lowered.
      this.#reportSize();
      const freeBytes = Number(this.#sql.freePages.get()?.freelist_count) * this.#pageBytes;
      if (this.#usedBytes + freeBytes > this.options.maxBytes() * 1.25) this.#change(() => this.#sql.shrink.all());
    }
  }

  #prune(marks: Marks, through: number): void {
    this.#ids.beforePrune(marks, through);
    marks.pruned_through = through;
    marks.pruned_hash = String(this.#sql.hashAt.get(through)?.hash);
    this.#sql.prune.run(through);
    this.#origins.prune(through);
    this.#progress.prune(through, this.#head.seq);
  }

  /** One commit. The action gets a copy of the marks, which is stored if it changes them. */
  #change(action: (marks: Marks) => void): void {
    const marks = { ...this.#marks };
    try {
      this.#begin();
      action(marks);
      if (Object.entries(marks).some(([name, value]) => value !== this.#marks[name as keyof Marks]))
        this.#sql.setState.run(marks);
      this.#sql.commit.run();
    } catch (error) {
      if (this.#database.isTransaction) this.#database.exec("ROLLBACK");
      throw this.#explain(error);
    }
    this.#marks = marks;
  }

  #read<Result>(action: () => Result): Result {
    try {
      this.#begin();
      return action();
    } catch (error) {
      throw this.#explain(error);
    }
  }

  /** One open transaction serves every lookup until the next write, and spares each its own file locks. */
  #begin(): void {
    if (!this.#database.isTransaction) this.#sql.begin.run();
  }

  #usedPages(): number {
    return Number(this.#sql.pages.get()?.page_count) - Number(this.#sql.freePages.get()?.freelist_count);
  }

  #pagesTakenBy(action: () => void): number {
    const before = this.#usedPages();
    action();
    return this.#usedPages() - before;
  }

  #reportSize(): void {
    this.#usedBytes = Math.max(0, this.#usedPages() - this.#marks.kept_pages) * this.#pageBytes;
    this.options.emit({ type: "journal.size", bytes: this.#usedBytes });
  }

  #reportState(): void {
    this.options.emit({ type: "state.size", ...this.#table.size });
  }

  #explain(error: unknown): JournalError {
    const explained = JournalError.from(error, this.path);
    this.#damaged ||= !explained.transient;
    return explained;
  }
}
