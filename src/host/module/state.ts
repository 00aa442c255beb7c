import type { ListOptions, State } from "../../contract/types.ts";
import { keyFault, limitFault, STATE_LIMITS, type StoredValue, TRANSACTION_OVER } from "../../transaction/state.ts";
import { decodeValue, encodeValue } from "../../transaction/state-value.ts";
import type { StateCall } from "../messages.ts";
import { type FromHost, fieldsOf, type Reply, valueIn } from "../protocol.ts";
import { Calls } from "./calls.ts";
import { LONGEST_CACHED_VALUE, type Member, type StateCache, type Values } from "./state-cache.ts";

/** Within this many writes of cached size, no limit of the agent's can refuse one. */
const MOST_CACHED_WRITES = STATE_LIMITS.replacedBytes / STATE_LIMITS.valueBytes / 2;
const MOST_CACHED_READS = 256;
const DONE = Promise.resolve();

/** One attempt's use of the state: through the cache where that can serve it, and else by a call to the agent. */
export class AttemptState implements Member {
  readonly calls = new Calls();
  /** What it has written, as long as it has a cache to leave that to. */
  readonly #written: Values = new Map();
  /** What the cache has served, and the agent has yet to be told: keys, each followed by its value. */
  #read: (string | null)[] = [];
  #unsentWrites: (string | null)[] = [];
  #writes = 0;
  #isSmall = true;
  /** Its only call, if that is a `get` which was made before its turn. */
  #parked: { key: string; number: number } | undefined;
  #isOver = false;

  constructor(
    private readonly id: number,
    private readonly cache: StateCache | undefined,
    private readonly send: (message: FromHost) => void,
  ) {
    cache?.join(this);
  }

  /** The methods need no `this`, so that a contract may take them apart. */
  forContract(): State {
    return {
      get: <Value>(key: string) => this.#get(this.#checked(key)) as Promise<Value | undefined>,
      set: (key, value) => this.#write(this.#checked(key), encodeValue(value)),
      delete: (key) => this.#write(this.#checked(key), undefined),
      list: <Value>(options: ListOptions = {}) => this.#list(options) as Promise<{ key: string; value: Value }[]>,
    };
  }

  onTurn(): void {
    const parked = this.#parked;
    if (!parked || this.calls.pending !== 1 || !this.cache?.values.has(parked.key)) return;
    const value = this.#readCached(parked.key);
    this.calls.settle(parked.number, fieldsOf(value));
  }

  /** Call it just before the answer. `outcome` is "unsure" if the agent may yet fail what looks like a success. */
  end(outcome: "success" | "failure" | "unsure"): void {
    this.#isOver = true;
    this.#tellAgent();
    if (outcome === "unsure" && this.#written.size > 0) this.cache?.break();
    this.cache?.leave(this, outcome === "success" ? this.#written : undefined);
  }

  #checked(key: string, name?: string): string {
    if (this.#isOver) throw new Error(TRANSACTION_OVER);
    const fault = keyFault(key, name);
    if (fault) throw typeof key === "string" ? new RangeError(fault) : new TypeError(fault);
    return key;
  }

  /** A call that is under way may yet change what a later one finds. */
  get #hasTurn(): boolean {
    return this.calls.pending === 0 && !!this.cache?.isTurnOf(this);
  }

  #get(key: string): Promise<unknown> {
    const isOwn = this.#written.has(key);
    if (this.#hasTurn && (isOwn || (this.cache?.values.has(key) && this.#read.length < MOST_CACHED_READS))) {
      const value = isOwn ? this.#written.get(key) : this.#readCached(key);
      try {
        return Promise.resolve(value === undefined ? undefined : decodeValue(value));
      } catch (error) {
        return Promise.reject(error);
      }
    }
    const { number, promise } = this.#call({ op: "get", key }, (reply) => {
      const value = valueIn(reply);
      if (!isOwn && !this.#isOver) this.cache?.learn(key, value);
      return value === undefined ? undefined : decodeValue(value);
    });
    if (!isOwn) this.#parked = { key, number };
    return promise;
  }

  #readCached(key: string): StoredValue | undefined {
    const value = this.cache?.values.get(key);
    this.#read.push(key, value ?? null);
    return value;
  }

  #write(key: string, value: StoredValue | undefined): Promise<void> {
    if (this.cache && !this.cache.isBroken) this.#written.set(key, value);
    this.#isSmall &&= ++this.#writes <= MOST_CACHED_WRITES && (value?.length ?? 0) <= LONGEST_CACHED_VALUE;
    if (this.#isSmall && this.#hasTurn) {
      this.#unsentWrites.push(key, value ?? null);
      return DONE;
    }
    const call = { op: value === undefined ? "delete" : "set", key, ...fieldsOf(value) };
    return this.#call(call, () => {}).promise;
  }

  #list(options: ListOptions): Promise<unknown> {
    if (typeof options !== "object" || options === null)
      throw new TypeError("list takes an object: { prefix, after, limit }");
    const { prefix = "", after, limit = STATE_LIMITS.defaultListed, ...others } = options;
    const [unknown] = Object.keys(others);
    if (unknown !== undefined) throw new TypeError(`list takes prefix, after and limit, and not ${unknown}`);
    this.#checked(prefix, "prefix");
    this.#checked(after ?? "", "key in `after`");
    const fault = limitFault(limit);
    if (fault) throw new RangeError(fault);
    return this.#call({ op: "list", prefix, after, limit }, ({ entries = [] }) =>
      entries.map((entry) => ({ key: entry.key, value: decodeValue(valueIn(entry) as StoredValue) })),
    ).promise;
  }

  #call<Value>(fields: StateCall, read: (reply: Partial<Reply>) => Value) {
    this.#parked = undefined;
    this.#tellAgent();
    const onServed = (reply: Partial<Reply>) => {
      if (!this.#isOver) this.cache?.onServed(this);
      return read(reply);
    };
    const call = this.calls.open(onServed, () => this.cache?.break());
    this.send({ type: "state", id: this.id, call: call.number, ...fields });
    return call;
  }

  #tellAgent(): void {
    if (this.#read.length === 0 && this.#unsentWrites.length === 0) return;
    this.send({ type: "cached_state", id: this.id, read: this.#read, written: this.#unsentWrites });
    [this.#read, this.#unsentWrites] = [[], []];
  }
}
