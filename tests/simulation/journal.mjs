/** The entries of a Map whose keys start with the prefix, in order. */
export function listOf(entries, prefix) {
  const keys = [...entries.keys()].filter((key) => key.startsWith(prefix));
  return keys.sort().map((key) => ({ key, value: entries.get(key) }));
}

export function put(entries, key, value) {
  if (value === undefined) entries.delete(key);
  else entries.set(key, value);
}

/** A journal that outlives the agent, and fails on command. */
export class FakeJournal {
  records = [];
  entries = new Map();
  /** "working", "full", or "damaged". */
  condition = "working";
  state = {
    get: (key) => this.#read(this.entries.get(key)),
    list: ({ prefix }) => this.#read(listOf(this.entries, prefix)),
  };

  constructor(rules) {
    this.rules = rules;
  }

  finalRecords(transactionId) {
    const isFinal = ({ answer, writes }) => answer.transactionId === transactionId && (!answer.error || writes);
    return this.#read(this.records.filter(isFinal));
  }

  append(records) {
    this.rules.damaged ||= this.condition === "damaged";
    if (this.condition !== "working") {
      throw Object.assign(new Error(`the journal is ${this.condition}`), { transient: this.condition === "full" });
    }
    for (const record of records) {
      this.records.push(record);
      for (const { key, after } of record.writes ?? []) put(this.entries, key, after);
      this.rules.guard(() => this.rules.onRecord(record));
    }
  }

  #read(found) {
    this.rules.damaged ||= this.condition === "damaged";
    if (this.condition === "damaged") throw new Error("the journal is damaged");
    return found;
  }
}
