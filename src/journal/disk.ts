import { existsSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import type { FoundRecord, JobRecord, Journal, ProgressWrite } from "../engine/types.ts";
import { type Clock, every } from "../runtime/clock.ts";
import { reasonOf } from "../runtime/errors.ts";
import type { Content } from "../transaction/identity.ts";
import type { StateReader } from "../transaction/state.ts";
import type { ProgressEntry } from "../transaction/steps.ts";
import { inspectDatabase } from "./database.ts";
import { JournalError } from "./error.ts";
import { FileWatch, inodeOf } from "./file-watch.ts";
import { finishRestore, setAside } from "./files.ts";
import { FORMAT_VERSION, JOURNAL_FILE } from "./format.ts";
import { createPrivateFile, LOCK_FILE, lockDataDir } from "./lock.ts";
import { JournalReader } from "./reader.ts";
import { JournalWriter, type WriterOptions } from "./writer.ts";

/** The files are checked before each commit, and this often besides. */
const CHECK_MS = 1000;

export interface DiskJournalOptions extends WriterOptions {
  readonly dataDir: string;
  readonly clock: Clock;
  /** The data folder no longer holds this journal, so the agent has to stop. */
  onDisplaced(error: JournalError): void;
}

interface Lock {
  readonly inode: string | undefined;
  release(): void;
}

/** The journal in a data folder. It holds the folder, and sees to it that records go to the file that stands there. */
export class DiskJournal implements Journal {
  readonly state: StateReader = {
    get: (key) => this.#reader().get(key),
    list: (range) => this.#reader().list(range),
  };
  readonly #path: string;
  readonly #stopChecking: () => void;
  #lock: Lock;
  #writer: JournalWriter;
  /** Undefined once the journal is displaced. */
  #watch: FileWatch | undefined;
  #overwritten: JournalError | undefined;
  #warnedOfFailedCheck = false;

  /**
   * Takes the folder and checks the file, and gives the function that opens it. Only that one changes an older format, so
   * a start that fails in between leaves a journal that the previous version can still open.
   */
  static claim(options: DiskJournalOptions): () => DiskJournal {
    const { dataDir } = options;
    const lock = takeLock(dataDir);
    if (!lock)
      throw new JournalError(`another agent is using ${dataDir}; a contract may have only one, so stop that one first`);
    const orRelease = <Result>(action: () => Result) => {
      try {
        return action();
      } catch (error) {
        lock.release();
        throw JournalError.from(error, join(dataDir, JOURNAL_FILE));
      }
    };
    orRelease(() => finishRestore(dataDir));
    const version = orRelease(() => inspectDatabase(dataDir));
    return () => orRelease(() => new DiskJournal(options, lock, version));
  }

  private constructor(
    private readonly options: DiskJournalOptions,
    lock: Lock,
    version: number,
  ) {
    this.#path = join(options.dataDir, JOURNAL_FILE);
    this.#lock = lock;
    if (!existsSync(this.#path) && existsSync(`${this.#path}-wal`)) {
      setAside(options.dataDir, options.clock.date());
      const message = `${this.#path} is missing, though its write-ahead log was there. The agent starts with a new journal and an empty state; if that is a mistake, stop it and use \`agent restore\``;
      options.emit({ type: "error", message });
    }
    this.#writer = new JournalWriter(this.#path, version, options);
    this.#watch = new FileWatch(this.#path);
    this.#stopChecking = every(options.clock, CHECK_MS, () => this.#checkWhileIdle());
    if (version === 0 || version === FORMAT_VERSION) return;
    const message = `the journal was upgraded from format ${version} to ${FORMAT_VERSION}, which older agents cannot open`;
    options.emit({ type: "warning", message });
  }

  recordsOf(transactionId: string): FoundRecord[] {
    return this.#reader().recordsOf(transactionId);
  }

  progressOf(transactionId: string, content: Content): ProgressEntry[] | undefined {
    return this.#reader().progressOf(transactionId, content);
  }

  prunedOutcome(transactionId: string, content: Content): "succeeded" | "failed" | undefined {
    return this.#reader().prunedOutcome(transactionId, content);
  }

  append(records: Iterable<JobRecord>, progress: readonly ProgressWrite[] = []): void {
    this.#checkFiles();
    try {
      this.#writer.append(records, progress);
    } finally {
      this.#watch?.acceptContent();
    }
  }

  close(): void {
    this.#stopChecking();
    this.#checkWhileIdle();
    this.#writer.close({ untouched: !!this.#overwritten });
    this.#lock.release();
  }

  #reader(): JournalWriter {
    if (this.#overwritten) throw this.#overwritten;
    return this.#writer;
  }

  #checkWhileIdle(): void {
    try {
      this.#checkFiles();
      this.#warnedOfFailedCheck = false;
    } catch (error) {
      if (!this.#warnedOfFailedCheck && !this.#overwritten)
        this.options.emit({ type: "error", message: reasonOf(error) });
      this.#warnedOfFailedCheck = true;
    }
  }

  /** Throws if records cannot safely be written just now. */
  #checkFiles(): void {
    if (this.#overwritten) throw this.#overwritten;
    const watch = this.#watch;
    if (!watch) return;
    try {
      const hasFolder = this.#keepLock();
      const change = hasFolder ? watch.change() : "replaced";
      if (change === "removed") this.#putBack(watch);
      else if (change === "replaced") this.#standDown(watch);
      else if (change === "written") this.#checkContent(watch);
    } catch (error) {
      const message = `the journal ${this.#path} was removed or replaced, and cannot be saved: ${reasonOf(error)}`;
      throw this.#overwritten ?? new JournalError(message, { transient: true, cause: error });
    }
  }

  /** False if the lock's file was removed, and another agent has taken the folder since. */
  #keepLock(): boolean {
    const { dataDir } = this.options;
    if (inodeOf(join(dataDir, LOCK_FILE)) === this.#lock.inode) return true;
    const lock = takeLock(dataDir);
    if (!lock) return false;
    this.#lock.release();
    this.#lock = lock;
    return true;
  }

  /** A deleted file can be read for as long as it is open, so nothing has to be lost. */
  #putBack(watch: FileWatch): void {
    const copy = this.#saveCopy();
    watch.removeSideFiles();
    renameSync(copy, this.#path);
    this.#continueIn(this.#path);
    this.#watch = new FileWatch(this.#path);
    const message = `the journal ${this.#path} was removed under the running agent, and has been put back whole; stop the agent before you move or remove it`;
    this.options.emit({ type: "error", message });
  }

  /** The other file is left alone. What is still running is recorded in a copy of ours, and answered. */
  #standDown(watch: FileWatch): void {
    const copy = this.#saveCopy();
    watch.removeSideFiles();
    this.#continueIn(copy);
    this.#watch = undefined;
    const message = `the journal ${this.#path} was replaced under the running agent, which therefore stops. Its own records are in ${copy}; the next start knows only those of the file that stands there now, unless you bring them back with \`agent restore --force ${copy}\``;
    this.options.onDisplaced(new JournalError(message));
  }

  /** Another program may only have touched the file, or folded the write-ahead log into it. */
  #checkContent(watch: FileWatch): void {
    if (holdsAllThrough(this.options.dataDir, this.#writer.last)) return watch.acceptContent();
    this.#overwritten = new JournalError(
      `the journal ${this.#path} was overwritten under the running agent, which therefore stops. While no agent runs, ` +
        "put a backup in its place with `agent restore FILE`",
    );
    this.options.onDisplaced(this.#overwritten);
    throw this.#overwritten;
  }

  #saveCopy(): string {
    const time = new Date(this.options.clock.date()).toISOString().replace(/\W/g, "");
    const copy = join(this.options.dataDir, `journal-saved-${time}.db`);
    try {
      createPrivateFile(copy);
      this.#writer.copyTo(copy);
      return copy;
    } catch (error) {
      rmSync(copy, { force: true });
      throw error;
    }
  }

  #continueIn(path: string): void {
    const writer = new JournalWriter(path, FORMAT_VERSION, this.options);
    this.#writer.close();
    this.#writer = writer;
  }
}

function takeLock(dataDir: string): Lock | undefined {
  const release = lockDataDir(dataDir);
  return release && { release, inode: inodeOf(join(dataDir, LOCK_FILE)) };
}

/** Reads the file afresh, since the writer's connection may still have the old pages in its cache. */
function holdsAllThrough(dataDir: string, last: number): boolean {
  let reader: JournalReader | undefined;
  try {
    reader = new JournalReader(dataDir);
    reader.checkStructure();
    return reader.extent().last === last;
  } catch (error) {
    if ((error as JournalError).transient) throw error;
    return false;
  } finally {
    reader?.close();
  }
}
