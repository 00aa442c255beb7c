import { DatabaseSync } from "node:sqlite";
import type { ListRange, StateEntry, StateReader, StateWrite, StoredValue } from "../transaction/state.ts";
import { STATE_TABLES } from "./format.ts";
import { StateTable } from "./state-table.ts";

/** A state that is not to last. SQLite keeps it in memory and, once it is large, in a temporary file that has no name. */
export class ScratchState implements StateReader {
  /** How many keys it has. */
  count = 0;
  readonly #database = new DatabaseSync("");
  readonly #table: StateTable;

  constructor() {
    this.#database.exec(`${STATE_TABLES} BEGIN`);
    this.#table = new StateTable(this.#database, { chainId: "", contractId: "" });
  }

  get(key: string): StoredValue | undefined {
    return this.#table.get(key);
  }

  list(range: ListRange = { prefix: "" }): Iterable<StateEntry> {
    return this.#table.list(range);
  }

  /** With no value, deletes the key. Gives the value that it had. */
  put(key: string, value: StoredValue | undefined): StoredValue | undefined {
    const before = this.get(key);
    this.#table.put(key, value);
    this.count += Number(value !== undefined) - Number(before !== undefined);
    return before;
  }

  /** Takes only the new values, so the writes may have been made against another state. */
  apply(writes: Iterable<Pick<StateWrite, "key" | "after">>): void {
    for (const { key, after } of writes) this.put(key, after);
  }

  /** Drops all that it holds, and takes these, whose keys must differ. */
  reset(entries: Iterable<StateEntry> = []): void {
    this.#database.exec("DELETE FROM entries");
    this.count = 0;
    for (const { key, value } of entries) {
      this.#table.put(key, value);
      this.count++;
    }
  }
}
