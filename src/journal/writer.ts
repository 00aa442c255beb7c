import type { DatabaseSync } from "node:sqlite";
import type { JobRecord, Journal } from "../engine/types.ts";
import type { Emit } from "../observe/events.ts";
import type { Sealed } from "../transaction/recorded.ts";
import { closeUntouched, openDatabase, PAGE_BYTES, prepare } from "./database.ts";
import { JournalError } from "./error.ts";
import { chainHash, contentOf, type Extent, idKey, type Row, rowOf } from "./format.ts";
import { RecentKeys } from "./recent-keys.ts";

/** The newest records are found through a map in memory, and go into `lookup` this many at a time. */
const INDEX_STEP = 16_384;
/** Pruning drops a sixteenth of the records at a time, and at most this many, so that no pause is long. */
const PRUNE_STEP = 16_384;

export interface WriterOptions {
  readonly chainId: string;
  readonly contractId: string;
  /** The size past which the oldest records are pruned. A reload may change it. */
  maxBytes(): number;
  readonly emit: Emit;
}

/** One open journal file: finds, appends and prunes its records. */
export class JournalWriter implements Journal {
  readonly #database: DatabaseSync;
  readonly #sql: ReturnType<typeof prepare>;
  readonly #unindexed = new RecentKeys();
  #state: Extent;
  #head: { seq: number; hash: string };
  #usedBytes = 0;
  #damaged = false;

  /** `version` is the format that the file has now. */
  constructor(
    readonly path: string,
    version: number,
    private readonly options: WriterOptions,
  ) {
    try {
      this.#database = openDatabase(path, version);
      this.#sql = prepare(this.#database);
      this.#state = this.#sql.state.get() as Extent;
      const newest = this.#sql.newest.get() as Pick<Row, "seq" | "hash"> | undefined;
      this.#head = newest ?? { seq: this.#state.pruned_through, hash: this.#state.pruned_hash };
      for (const row of this.#sql.keysAfter.iterate(this.#state.indexed_through))
        this.#unindexed.add(Number(row.id_key), Number(row.seq));
      this.#reportSize();
    } catch (error) {
      throw JournalError.from(error, path);
    }
  }

  /** The seq of the newest record. */
  get last(): number {
    return this.#head.seq;
  }

  successes(transactionId: string): Sealed[] {
    try {
      this.#begin();
      const key = idKey(transactionId);
      const indexed = this.#sql.lookup.all(key);
      const recent = this.#unindexed.seqsOf(key);
      if (indexed.length === 0 && recent.length === 0) return [];
      const { chainId, contractId } = this.options;
      return [...indexed.map((row) => row.seq as number), ...recent]
        .flatMap((seq) => this.#sql.success.all(seq, transactionId, chainId, contractId).map(rowOf))
        .map(({ transaction_json, identity, result_json, output_to_chain, logs }) => ({
          transactionJson: transaction_json,
          identity: identity ?? undefined,
          answer: { transactionId, resultJson: result_json, outputToChain: output_to_chain === 1, logs, error: "" },
        }));
    } catch (error) {
      throw this.#explain(error);
    }
  }

  append(records: readonly JobRecord[]): void {
    // First, so that a failure leaves these records unstored, and so that the newest records are never pruned.
    this.#tidy();
    let { seq, hash } = this.#head;
    const keys: number[] = [];
    this.#write(() => {
      for (const { answer, transactionJson, identity, envVarsJson, finishedAt, durationMs } of records) {
        const content = contentOf({
          chain_id: this.options.chainId,
          contract_id: this.options.contractId,
          transaction_id: answer.transactionId,
          finished_at: finishedAt,
          duration_us: Math.round(durationMs * 1000),
          output_to_chain: Number(answer.outputToChain),
          error: answer.error,
          result_json: answer.resultJson,
          logs: answer.logs,
          env_vars: envVarsJson,
          transaction_json: transactionJson,
          identity: identity ?? null,
        });
        const key = idKey(answer.transactionId);
        hash = chainHash(hash, ++seq, content);
        this.#sql.insert.run(seq, key, hash, ...content, ...(identity === undefined ? [null] : []));
        keys.push(key);
      }
    });
    for (const key of keys) this.#unindexed.add(key, ++this.#head.seq);
    this.#head = { seq, hash };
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
    if (this.#head.seq - this.#state.indexed_through >= INDEX_STEP) {
      this.#change({ indexed_through: this.#head.seq }, () => this.#sql.index.run(this.#state.indexed_through));
      this.#unindexed.clear();
    }
    // After the limit was lowered a long way, the rest is left to the next commits.
    const enough = Math.min(this.#head.seq, this.#state.pruned_through + PRUNE_STEP);
    while (this.#usedBytes > this.options.maxBytes() && this.#state.pruned_through < enough) {
      const count = Math.min(PRUNE_STEP, Math.ceil((this.#head.seq - this.#state.pruned_through) / 16));
      const through = this.#state.pruned_through + count;
      this.#change({ pruned_through: through }, (state) => {
        state.pruned_hash = String(this.#sql.hashAt.get(through)?.hash);
        this.#sql.unindex.run(through);
        this.#sql.prune.run(through);
      });
      // Freed pages are reused, so the file only has to shrink after the limit was lowered.
      if (this.#reportSize() > this.options.maxBytes() * 1.25) this.#write(() => this.#sql.shrink.all());
    }
  }

  #change(change: Partial<Extent>, action: (state: Extent) => void): void {
    const state = { ...this.#state, ...change };
    this.#write(() => {
      action(state);
      this.#sql.setState.run(state.indexed_through, state.pruned_through, state.pruned_hash);
    });
    this.#state = state;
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

  /** Emits the size of the records, and gives that of the file, free pages included. */
  #reportSize(): number {
    const pages = Number(this.#sql.pages.get()?.page_count);
    this.#usedBytes = (pages - Number(this.#sql.freePages.get()?.freelist_count)) * PAGE_BYTES;
    this.options.emit({ type: "journal.size", bytes: this.#usedBytes });
    return pages * PAGE_BYTES;
  }

  #explain(error: unknown): JournalError {
    const explained = JournalError.from(error, this.path);
    this.#damaged ||= !explained.transient;
    return explained;
  }
}
