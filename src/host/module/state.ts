import type { ListOptions, State } from "../../contract/types.ts";
import { keyFault, limitFault, STATE_LIMITS, type StoredValue, TRANSACTION_OVER } from "../../transaction/state.ts";
import { decodeValue, encodeValue } from "../../transaction/state-value.ts";
import type { StateCall } from "../messages.ts";
import { type FromHost, fieldsOf, type Reply, valueIn } from "../protocol.ts";
import { Calls } from "./calls.ts";
import { LONGEST_CACHED_VALUE, type Member, type StateCache, type Values } from "./state-cache.ts";

/** So few writes, each small enough to be cached, are within every limit even if each replaces a value of the largest size. */
const MOST_CACHED_WRITES = STATE_LIMITS.replacedBytes / STATE_LIMITS.valueBytes / 2;
const MOST_CACHED_READS = 256;
const DONE = Promise.resolve();

export interface AttemptStateOptions {
  readonly id: number;
  readonly cache: StateCache | undefined;
  send(message: FromHost): void;
  /** Throws if the state may not be used just now. */
  beforeCall(): void;
  /** Hears of each error that the contract is given. */
  onError(error: unknown): void;
}

/**
 * One attempt's use of the state. Ordinarily each call goes to the agent, and waits for the reply. But while the cache knows
 * that it is this attempt's turn, it serves the reads of known keys and takes small writes. The agent is told of those in
 * one message, before the next call or the answer.
 */
export class AttemptState implements Member {
  readonly calls: Calls;
  private readonly cache: StateCache | undefined;
  /** What it has written, as long as it has a cache to leave that to. */
  readonly #written: Values = new Map();
  /** What the cache has served, and the agent has yet to be told: keys, each followed by its value. */
  #read: (string | null)[] = [];
  #unsentWrites: (string | null)[] = [];
  #writes = 0;
  /** Its writes so far are too few and too small for the agent to refuse one. */
  #isSmall = true;
  /** Its only call, if that is a `get` which was made before its turn. The cache may yet serve it. */
  #parked: { key: string; number: number } | undefined;
  #isOver = false;

  constructor(private readonly options: AttemptStateOptions) {
    this.calls = new Calls(options.onError);
    this.cache = options.cache;
    this.cache?.join(this);
  }

  /** The methods need no `this`, so that a contract may take them apart. */
  forContract(): State {
    return {
      get: <Value>(key: string) => this.#guarded(() => this.#get(this.#checked(key))) as Promise<Value | undefined>,
      set: (key, value) => this.#guarded(() => this.#write(this.#checked(key), encodeValue(value))),
      delete: (key) => this.#guarded(() => this.#write(this.#checked(key), undefined)),
      list: <Value>(options: ListOptions = {}) =>
        this.#guarded(() => this.#list(options)) as Promise<{ key: string; value: Value }[]>,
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

  #guarded<Result>(call: () => Result): Result {
    try {
      this.options.beforeCall();
      return call();
    } catch (error) {
      this.options.onError(error);
      throw error;
    }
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
        this.options.onError(error);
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
    this.options.send({ type: "state", id: this.options.id, call: call.number, ...fields });
    return call;
  }

  #tellAgent(): void {
    if (this.#read.length === 0 && this.#unsentWrites.length === 0) return;
    this.options.send({ type: "cached_state", id: this.options.id, read: this.#read, written: this.#unsentWrites });
    [this.#read, this.#unsentWrites] = [[], []];
  }
}
