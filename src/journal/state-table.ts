import type { DatabaseSync } from "node:sqlite";
import type { ListRange, StateEntry, StateReader, StateWrite, StoredValue } from "../transaction/state.ts";

/** Whose state it is. */
export interface Owner {
  readonly chainId: string;
  readonly contractId: string;
}

export interface StateSize {
  readonly keys: number;
  /** Of the keys and the stored values, in UTF-8. */
  readonly bytes: number;
}

/** No UTF-8 text has this byte, so every key that starts with a prefix stands below the prefix and this. */
const ABOVE_ALL = Buffer.of(0xff);

const bytesOf = (key: string, value: StoredValue | undefined) =>
  value === undefined ? 0 : Buffer.byteLength(key) + Buffer.byteLength(value);

/** One contract's state in an open database. Its caller begins and commits the SQLite transactions. */
export class StateTable implements StateReader {
  readonly #sql;
  readonly #store: number;

  constructor(
    private readonly database: DatabaseSync,
    private readonly owner: Owner,
  ) {
    const sql = (text: string) => database.prepare(text);
    // Keys are bound as text, which spares a buffer for each.
    this.#sql = {
      get: sql("SELECT value FROM entries WHERE store = ? AND key = CAST(? AS BLOB)"),
      set: sql("INSERT INTO entries VALUES (?, CAST(? AS BLOB), ?) ON CONFLICT DO UPDATE SET value = excluded.value"),
      delete: sql("DELETE FROM entries WHERE store = ? AND key = CAST(? AS BLOB)"),
      size: sql("SELECT keys, bytes FROM stores WHERE id = ?"),
      grow: sql(`INSERT INTO stores VALUES (?, ?, ?, ?, ?)
        ON CONFLICT DO UPDATE SET keys = keys + excluded.keys, bytes = bytes + excluded.bytes`),
    };
    const findStore = `SELECT coalesce((SELECT id FROM stores WHERE chain_id = ? AND contract_id = ?),
      (SELECT max(id) + 1 FROM stores), 1) AS id`;
    this.#store = Number(sql(findStore).get(owner.chainId, owner.contractId)?.id);
  }

  get size(): StateSize {
    const { keys = 0, bytes = 0 } = this.#sql.size.get(this.#store) ?? {};
    return { keys: Number(keys), bytes: Number(bytes) };
  }

  get(key: string): StoredValue | undefined {
    return this.#sql.get.get(this.#store, key)?.value as StoredValue | undefined;
  }

  *list({ prefix, after }: ListRange): Generator<StateEntry> {
    const first = Buffer.from(prefix);
    // The least key that is greater than another is that one and a zero byte.
    const next = Buffer.from(after === undefined ? "" : `${after}\0`);
    const from = Buffer.compare(first, next) > 0 ? first : next;
    // A statement of its own, since a caller may start another list before this one has ended.
    const select = this.database.prepare(
      "SELECT key, value FROM entries WHERE store = ? AND key >= ? AND key < ? ORDER BY key",
    );
    for (const row of select.iterate(
      this.#store,
      from.length > 0 ? from : Buffer.of(0),
      Buffer.concat([first, ABOVE_ALL]),
    )) {
      yield { key: Buffer.from(row.key as Uint8Array).toString(), value: row.value as StoredValue };
    }
  }

  /** Each write's `before` must be what the writes before it have left. Only the last one of each key reaches the table. */
  apply(writes: Iterable<StateWrite>): void {
    const latest = new Map<string, StoredValue | undefined>();
    let [keys, bytes] = [0, 0];
    for (const { key, before, after } of writes) {
      latest.set(key, after);
      keys += Number(after !== undefined) - Number(before !== undefined);
      bytes += bytesOf(key, after) - bytesOf(key, before);
    }
    if (latest.size === 0) return;
    for (const [key, value] of latest) this.put(key, value);
    this.#sql.grow.run(this.#store, this.owner.chainId, this.owner.contractId, keys, bytes);
  }

  /** Unlike `apply`, it leaves `size` as it was. */
  put(key: string, value: StoredValue | undefined): void {
    if (value === undefined) this.#sql.delete.run(this.#store, key);
    else this.#sql.set.run(this.#store, key, value);
  }
}
