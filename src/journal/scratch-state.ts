import { DatabaseSync } from "node:sqlite";
import type { ListRange, StateEntry, StateReader, StateWrite, StoredValue } from "../transaction/state.ts";
import { STATE_TABLES } from "./format.ts";
import { type StateSize, StateTable } from "./state-table.ts";

/** State for local runs. SQLite keeps it in memory and, once it is large, in a temporary file that has no name. */
export class ScratchState implements StateReader {
  readonly #database = new DatabaseSync("");
  readonly #table: StateTable;

  constructor() {
    // Nothing here is ever committed, since nothing is to last.
    this.#database.exec(`${STATE_TABLES} BEGIN`);
    this.#table = new StateTable(this.#database, { chainId: "", contractId: "" });
  }

  get size(): StateSize {
    return this.#table.size;
  }

  get(key: string): StoredValue | undefined {
    return this.#table.get(key);
  }

  list(range: ListRange): Iterable<StateEntry> {
    return this.#table.list(range);
  }

  /** Takes only the new values, so the writes may have been made against another state. */
  apply(writes: Iterable<Pick<StateWrite, "key" | "after">>): void {
    for (const { key, after } of writes) this.#table.apply([{ key, before: this.get(key), after }]);
  }

  /** Drops all that it holds, and takes these. */
  reset(entries: Iterable<StateEntry> = []): void {
    this.#database.exec("DELETE FROM entries; DELETE FROM stores");
    for (const { key, value } of entries) this.apply([{ key, after: value }]);
  }
}
