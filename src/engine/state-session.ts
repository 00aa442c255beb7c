import {
  STATE_LIMITS,
  type StateEntry,
  type StateReader,
  type StateReply,
  type StateRequest,
  type StateWrite,
  type StoredValue,
  TOO_MANY_WRITES,
  withChanges,
} from "../transaction/state.ts";
import type { StateCaller } from "./types.ts";

const bytesOf = (text: string | undefined) => (text === undefined ? 0 : Buffer.byteLength(text));

/** One attempt's view of the state: its own writes, on top of those of every earlier job. */
export class StateSession {
  /** The requests that wait for the attempt's turn. Undefined once that has come. */
  queue: { request: StateRequest; caller: StateCaller | undefined }[] | undefined = [];
  queuedBytes = 0;
  warnedOfSecret = false;
  readonly #after = new Map<string, StoredValue | undefined>();
  readonly #before = new Map<string, StoredValue | undefined>();
  #writeBytes = 0;
  #replacedBytes = 0;

  constructor(private readonly base: StateReader) {}

  get writes(): StateWrite[] {
    const writes: StateWrite[] = [];
    for (const [key, after] of this.#after) {
      const before = this.#before.get(key);
      if (before !== undefined || after !== undefined) writes.push({ key, before, after });
    }
    return writes;
  }

  /** Throws only if the journal cannot be read. */
  serve(request: StateRequest): StateReply {
    if (request.op === "get") return { value: this.#get(request.key) };
    if (request.op === "assume") return { abandon: this.#get(request.key) !== request.value };
    if (request.op === "list") return this.#list(request);
    return this.#write(request.key, request.op === "set" ? request.value : undefined);
  }

  #get(key: string): StoredValue | undefined {
    return this.#after.has(key) ? this.#after.get(key) : this.base.get(key);
  }

  #write(key: string, value: StoredValue | undefined): StateReply {
    const isFirst = !this.#after.has(key);
    const before = isFirst ? this.base.get(key) : undefined;
    const writeBytes = this.#writeBytes + bytesOf(value) + (isFirst ? bytesOf(key) : -bytesOf(this.#after.get(key)));
    const replacedBytes = this.#replacedBytes + bytesOf(before);
    if (writeBytes > STATE_LIMITS.writeBytes) return { error: TOO_MANY_WRITES };
    if (replacedBytes > STATE_LIMITS.replacedBytes)
      return { error: "the values that the transaction replaces or deletes are over the limit of 64 MiB" };
    this.#writeBytes = writeBytes;
    this.#replacedBytes = replacedBytes;
    if (isFirst) this.#before.set(key, before);
    this.#after.set(key, value);
    return {};
  }

  #list(request: StateRequest & { op: "list" }): StateReply {
    const entries: StateEntry[] = [];
    let bytes = 0;
    for (const entry of withChanges(this.base, this.#after).list(request)) {
      bytes += bytesOf(entry.key) + bytesOf(entry.value);
      // A shorter list would read as the end of the keys.
      if (bytes > STATE_LIMITS.listBytes)
        return { error: `the list is over the limit of 32 MiB; give a limit of ${entries.length} or less` };
      if (entries.push(entry) === request.limit) break;
    }
    return { entries };
  }
}
