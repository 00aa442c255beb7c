import { existsSync, statSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { ownershipFault } from "../runtime/ownership.ts";
import type { ProgressEntry } from "../transaction/steps.ts";
import { JournalError } from "./error.ts";
import { journalNameIn } from "./files.ts";
import { APPLICATION_ID, type Extent, FORMAT_VERSION, type Row, rowOf, selectRows, wholeRecords } from "./format.ts";
import { entriesOf } from "./progress-table.ts";
import type { Owner } from "./state-table.ts";

/** A long read would keep a running agent from recycling its write-ahead log, so records are read a page at a time. */
const PAGE_RECORDS = 256;
const PAGE_BYTES = 4 * 1024 * 1024;

export interface Filter {
  readonly transactionId?: string | undefined;
  readonly hash?: string | undefined;
  readonly owner?: Owner | undefined;
  /** Only records that may have written this key of the state. */
  readonly stateKey?: string | undefined;
  readonly failedOnly?: boolean | undefined;
  /** Milliseconds since 1970, both inclusive. */
  readonly since?: number | undefined;
  readonly until?: number | undefined;
}

const MATCHES = `(:id IS NULL OR transaction_id = :id) AND (:hash IS NULL OR hash = :hash)
  AND (:chain IS NULL OR (chain_id = :chain AND contract_id = :contract))
  AND (:write IS NULL OR instr(writes, :write))
  AND (NOT :failed OR error != '') AND finished_at BETWEEN :since AND :until`;

function parameters(filter: Filter) {
  return {
    id: filter.transactionId ?? null,
    hash: filter.hash ?? null,
    chain: filter.owner?.chainId ?? null,
    contract: filter.owner?.contractId ?? null,
    write: filter.stateKey === undefined ? null : `[${JSON.stringify(filter.stateKey)},`,
    failed: Number(filter.failedOnly ?? false),
    since: filter.since ?? Number.MIN_SAFE_INTEGER,
    until: filter.until ?? Number.MAX_SAFE_INTEGER,
  };
}

/** Opens a journal of any format for reading only. It works beside a running agent. */
export class JournalReader {
  readonly path: string;
  /** Its format; or 0 for a file that an agent created and was killed before it could set up. */
  readonly version: number;
  readonly #database: DatabaseSync;

  constructor(dataDir: string, name = journalNameIn(dataDir)) {
    this.path = join(dataDir, name);
    if (!existsSync(this.path)) {
      const denied = ownershipFault(this.path, "read");
      throw new JournalError(
        denied ? `cannot use the journal: ${denied}` : `there is no journal at ${this.path}; see data_dir`,
      );
    }
    if (statSync(this.path).size === 0) throw JournalError.damaged(this.path, "the file is empty");
    // A read-only connection cannot remove the side files that it creates, and a writable one would fold a
    // write-ahead log that it finds into the file. This way, neither leaves a trace.
    const readOnly = existsSync(`${this.path}-wal`);
    this.#database = this.#guard(() => new DatabaseSync(this.path, { readOnly }));
    try {
      this.version = this.#guard(() => this.#checkFormat());
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Where the chain starts and ends just now. */
  extent(): Extent & { last: number } {
    if (this.version === 0) throw new JournalError(`the journal ${this.path} is empty`);
    const sql = "SELECT *, coalesce((SELECT max(seq) FROM records), pruned_through) AS last FROM state";
    const extent = this.#guard(() => this.#database.prepare(sql).get());
    if (!extent) throw JournalError.damaged(this.path, "its state is missing");
    return extent as Extent & { last: number };
  }

  /** The seq after which the newest `count` matches stand. */
  seqBeforeLatest(count: number, filter: Filter): number {
    const sql = `SELECT seq FROM ${wholeRecords(this.version)} WHERE ${MATCHES} ORDER BY seq DESC LIMIT 1 OFFSET :count`;
    return Number(this.#guard(() => this.#database.prepare(sql).get({ ...parameters(filter), count }))?.seq ?? 0);
  }

  /** Matching records, oldest first, as far as the journal reached when the reading began. */
  *records(filter: Filter = {}, afterSeq = 0, last = this.extent().last): Generator<Row> {
    const sql = `${selectRows(this.version)} WHERE seq > :after AND seq <= :last AND ${MATCHES} ORDER BY seq`;
    const select = this.#guard(() => this.#database.prepare(sql));
    const readPage = (after: number) => {
      const page: Row[] = [];
      let bytes = 0;
      for (const selected of select.iterate({ ...parameters(filter), after, last })) {
        const row = rowOf(selected);
        bytes +=
          row.transaction_json.length +
          row.result_json.length +
          row.logs.length +
          (row.writes?.length ?? 0) +
          (row.history?.length ?? 0);
        if (page.push(row) === PAGE_RECORDS || bytes > PAGE_BYTES) break;
      }
      return page;
    };
    for (let after: number | undefined = afterSeq; after !== undefined; ) {
      const page: Row[] = this.#guard(readPage.bind(null, after));
      yield* page;
      after = page.at(-1)?.seq;
    }
  }

  /** The steps and attempts so far of a transaction that has no record yet. */
  progressOf(transactionId: string): ProgressEntry[] {
    if (this.version < 2) return [];
    const sql = "SELECT entry FROM progress WHERE transaction_id = ? ORDER BY rowid";
    return this.#guard(() => entriesOf(this.#database.prepare(sql).all(transactionId)));
  }

  /** Whatever `read` reads is as of one moment. It must not wait for anything, since a running agent's log grows meanwhile. */
  atOneMoment<Result>(read: (database: DatabaseSync) => Result): Result {
    this.#guard(() => this.#database.exec("BEGIN"));
    try {
      return this.#guard(() => read(this.#database));
    } finally {
      if (this.#database.isTransaction) this.#database.exec("ROLLBACK");
    }
  }

  /** For SQLite's backup, whose errors may be those of the file that it writes. */
  withDatabase<Result>(use: (database: DatabaseSync) => Result): Result {
    return use(this.#database);
  }

  /** Reads every page, and throws if SQLite finds one damaged. */
  checkStructure(): void {
    const verdict = this.#guard(() => this.#database.prepare("PRAGMA quick_check(1)").get()?.quick_check);
    if (verdict !== "ok") throw JournalError.damaged(this.path, String(verdict).replaceAll("\n", " "));
  }

  close(): void {
    this.#database.close();
  }

  #checkFormat(): number {
    this.#database.exec("PRAGMA busy_timeout = 5000; PRAGMA query_only = ON");
    const sql = `SELECT application_id, user_version, (SELECT count(*) FROM sqlite_schema) AS tables
      FROM pragma_application_id, pragma_user_version`;
    const { application_id, user_version, tables } = this.#database.prepare(sql).get() as Record<
      "application_id" | "user_version" | "tables",
      number
    >;
    if (tables === 0 && user_version === 0) return 0;
    if (application_id !== APPLICATION_ID) throw JournalError.damaged(this.path, "it is not an agent's journal");
    if (!(user_version >= 1 && user_version <= FORMAT_VERSION)) {
      throw new JournalError(
        `the journal ${this.path} has format version ${user_version}, and this agent knows versions 1 to ${FORMAT_VERSION}. ` +
          "It was left as it is; use the newer agent that wrote it",
      );
    }
    return user_version;
  }

  #guard<Result>(action: () => Result): Result {
    try {
      return action();
    } catch (error) {
      throw JournalError.from(error, this.path);
    }
  }
}

/** The format of the journal in that folder; or undefined if there is none, or it cannot be read. */
export function formatIn(dataDir: string): number | undefined {
  try {
    const reader = new JournalReader(dataDir);
    reader.close();
    return reader.version;
  } catch {
    return undefined;
  }
}
