// Spares a round trip to the agent for each call, where transactions follow each other directly in this process.
import type { StoredValue } from "../../transaction/state.ts";

/** Roughly the memory that a cache may hold. Past it, it starts afresh. */
const MOST_BYTES = 4 * 1024 * 1024;
const ENTRY_BYTES = 64;
export const LONGEST_CACHED_VALUE = 16 * 1024;

export type Values = Map<string, StoredValue | undefined>;

export interface Member {
  /** Every attempt before it has been answered. */
  onTurn(): void;
}

/**
 * What a run of attempts with consecutive places has learnt of the state. No other job stands between them, so the state
 * that one finds is the state that the one before it left. The agent still checks each value that is served from here.
 */
export class StateCache {
  /** One of its attempts ended in a way that this process cannot be sure of. It then serves nothing more. */
  isBroken = false;
  /** The agent has given one of its attempts its turn, so every job before the first of them is over. */
  #isReached = false;
  /** As of the turn of the first member. */
  readonly values: Values = new Map();
  /** The attempts that have started and are not answered, in order. */
  readonly #members: Member[] = [];
  #bytes = 0;

  join(member: Member): void {
    this.#members.push(member);
  }

  isTurnOf(member: Member): boolean {
    return this.#isReached && !this.isBroken && this.#members[0] === member;
  }

  /** The agent has served a call of that member. */
  onServed(member: Member): void {
    if (this.#members[0] === member) this.#isReached = true;
    else this.break();
  }

  learn(key: string, value: StoredValue | undefined): void {
    if (this.isBroken) return;
    const { values } = this;
    if (values.has(key)) this.#bytes -= sizeOf(key, values.get(key));
    if ((value?.length ?? 0) > LONGEST_CACHED_VALUE) return void values.delete(key);
    this.#bytes += sizeOf(key, value);
    if (this.#bytes > MOST_BYTES) {
      values.clear();
      this.#bytes = sizeOf(key, value);
    }
    values.set(key, value);
  }

  /** The member has been answered, and has written those values. */
  leave(member: Member, written: Values | undefined): void {
    const index = this.#members.indexOf(member);
    this.#members.splice(index, 1);
    if (index > 0) {
      // It has ended out of turn, so what it wrote belongs after attempts that are still running.
      if (written?.size) this.break();
      return;
    }
    if (written) for (const [key, value] of written) this.learn(key, value);
    if (this.#isReached && !this.isBroken) this.#members[0]?.onTurn();
  }

  break(): void {
    this.isBroken = true;
    this.values.clear();
  }
}

const sizeOf = (key: string, value: StoredValue | undefined) => ENTRY_BYTES + key.length + (value?.length ?? 0);
