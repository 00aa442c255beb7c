import type { DatabaseSync } from "node:sqlite";
import type { FoundRecord, JobRecord, ProgressWrite } from "../engine/types.ts";
import type { Emit } from "../observe/events.ts";
import type { Content } from "../transaction/identity.ts";
import type { ListRange, StateEntry, StateReader, StateWrite, StoredValue } from "../transaction/state.ts";
import type { ProgressEntry } from "../transaction/steps.ts";
import { closeUntouched, openDatabase, PAGE_BYTES, prepare } from "./database.ts";
import { JournalError } from "./error.ts";
import { chainHash, contentOf, type Extent, FORMAT_1_COLUMNS, idKey, type Row, rowOf } from "./format.ts";
import { ProgressTable } from "./progress-table.ts";
import { PrunedTable } from "./pruned-table.ts";
import { RecentKeys } from "./recent-keys.ts";
import { columnsOf, foundOf } from "./record.ts";
import { type Owner, StateTable } from "./state-table.ts";

/** The newest records are found through a map in memory, and go into `lookup` this many at a time. */
const INDEX_STEP = 16_384;
/** Pruning drops a sixteenth of the records at a time, and at most this many, so that no pause is long. */
const PRUNE_STEP = 16_384;

/** Writes are applied together at the end of a commit, or as soon as there are this many. */
const MOST_UNAPPLIED_BYTES = 4 * 1024 * 1024;

/** The one row of the table `state`. */
type Marks = Extent & { kept_pages: number; pruned_count: number };

export interface WriterOptions extends Owner {
  /** The size past which the oldest records are pruned. A reload may change it. */
  maxBytes(): number;
  readonly emit: Emit;
}

/** One open journal file: finds, appends and prunes its records, and reads the state that they have left. */
export class JournalWriter implements StateReader {
  readonly #database: DatabaseSync;
  readonly #sql: ReturnType<typeof prepare>;
  readonly #unindexed = new RecentKeys();
  readonly #table: StateTable;
  readonly #pruned: PrunedTable;
  readonly #progress: ProgressTable;
  #marks: Marks;
  #head: { seq: number; hash: string };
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
      this.#table = new StateTable(this.#database, options);
      this.#pruned = new PrunedTable(this.#database);
      this.#progress = new ProgressTable(this.#database, options);
      this.#reportState();
      const newest = this.#sql.newest.get() as Pick<Row, "seq" | "hash"> | undefined;
      this.#head = newest ?? { seq: this.#marks.pruned_through, hash: this.#marks.pruned_hash };
      for (const row of this.#sql.keysAfter.iterate(this.#marks.indexed_through))
        this.#unindexed.add(Number(row.id_key), Number(row.seq));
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
      this.#begin();
      const key = idKey(transactionId);
      const indexed = this.#sql.lookup.all(key);
      const recent = this.#unindexed.seqsOf(key);
      if (indexed.length === 0 && recent.length === 0) return [];
      const { chainId, contractId } = this.options;
      return [...indexed.map((row) => row.seq as number), ...recent]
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
    this.#tidy();
    let { seq, hash } = this.#head;
    const keys: number[] = [];
    let marks = this.#marks;
    let writes: (readonly StateWrite[])[] = [];
    let writesLength = 0;
    const applyWrites = () => {
      marks = { ...marks, kept_pages: marks.kept_pages + this.#pagesTakenBy(() => this.#table.apply(writes.flat())) };
      [writes, writesLength] = [[], 0];
    };
    this.#write(() => {
      for (const write of progress) this.#progress.put(write, seq);
      for (const record of records) {
        if (record.progressOf) this.#progress.remove(record.answer.transactionId, record.progressOf);
        const columns = columnsOf(record, this.options);
        const content = contentOf(columns);
        const key = idKey(columns.transaction_id);
        hash = chainHash(hash, ++seq, content);
        this.#sql.insert.run(
          seq,
          key,
          hash,
          ...content.slice(0, FORMAT_1_COLUMNS),
          columns.identity,
          columns.writes,
          columns.history,
          columns.contract_version,
        );
        keys.push(key);
        if (record.writes?.length) writes.push(record.writes);
        writesLength += columns.writes?.length ?? 0;
        if (writesLength > MOST_UNAPPLIED_BYTES) applyWrites();
      }
      if (writes.length > 0) applyWrites();
      if (marks.kept_pages !== this.#marks.kept_pages) this.#storeMarks(marks);
    });
    for (const key of keys) this.#unindexed.add(key, ++this.#head.seq);
    if (marks !== this.#marks) this.#reportState();
    [this.#head, this.#marks] = [{ seq, hash }, marks];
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

  #tidy(): void {
    if (this.#head.seq - this.#marks.indexed_through >= INDEX_STEP) {
      this.#change({ indexed_through: this.#head.seq }, () => this.#sql.index.run(this.#marks.indexed_through));
      this.#unindexed.clear();
    }
    // After the limit was lowered a long way, the rest is left to the next commits.
    const enough = Math.min(this.#head.seq, this.#marks.pruned_through + PRUNE_STEP);
    while (this.#usedBytes > this.options.maxBytes() && this.#marks.pruned_through < enough) {
      const count = Math.min(PRUNE_STEP, Math.ceil((this.#head.seq - this.#marks.pruned_through) / 16));
      const through = this.#marks.pruned_through + count;
      this.#change({ pruned_through: through }, (marks) => {
        marks.kept_pages += this.#pagesTakenBy(() => {
          marks.pruned_count = this.#pruned.keep(through, marks.pruned_count);
        });
        marks.pruned_hash = String(this.#sql.hashAt.get(through)?.hash);
        this.#sql.unindex.run(through);
        this.#sql.prune.run(through);
        this.#progress.prune(through, this.#head.seq);
      });
      // Freed pages are reused, so the file only has to shrink after the limit was lowered.
      this.#reportSize();
      const freeBytes = Number(this.#sql.freePages.get()?.freelist_count) * PAGE_BYTES;
      if (this.#usedBytes + freeBytes > this.options.maxBytes() * 1.25) this.#write(() => this.#sql.shrink.all());
    }
  }

  #change(change: Partial<Marks>, action: (marks: Marks) => void): void {
    const marks = { ...this.#marks, ...change };
    this.#write(() => {
      action(marks);
      this.#storeMarks(marks);
    });
    this.#marks = marks;
  }

  #storeMarks({ indexed_through, pruned_through, pruned_hash, kept_pages, pruned_count }: Marks): void {
    this.#sql.setState.run(indexed_through, pruned_through, pruned_hash, kept_pages, pruned_count);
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

  #write(action: () => void): void {
    try {
      this.#begin();
      action();
      this.#sql.commit.run();
    } catch (error) {
      if (this.#database.isTransaction) this.#database.exec("ROLLBACK");
      throw this.#explain(error);
    }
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
    this.#usedBytes = Math.max(0, this.#usedPages() - this.#marks.kept_pages) * PAGE_BYTES;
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
