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
  /** The steps and attempts of transactions that have no record, by identity. */
  progress = new Map();
  /** "working", "full", or "damaged". */
  condition = "working";
  state = {
    get: (key) => this.#read(this.entries.get(key)),
    list: ({ prefix }) => this.#read(listOf(this.entries, prefix)),
  };

  constructor(rules) {
    this.rules = rules;
  }

  recordsOf(transactionId) {
    const found = this.records.flatMap((record) => {
      const { answer, writes, history } = record;
      if (answer.transactionId !== transactionId) return [];
      if (!answer.error || writes) return record;
      return history?.steps.length ? { ...record, stepsToKeep: history.steps } : [];
    });
    return this.#read(found);
  }

  progressOf(_transactionId, content) {
    return this.#read(this.progress.get(content.identity));
  }

  append(records, progress) {
    this.rules.damaged ||= this.condition === "damaged";
    if (this.condition !== "working") {
      throw Object.assign(new Error(`the journal is ${this.condition}`), { transient: this.condition === "full" });
    }
    for (const { identity, entry } of progress)
      this.progress.set(identity, [...(this.progress.get(identity) ?? []), entry]);
    for (const { identity, entry } of progress) this.rules.guard(() => this.rules.onProgress(identity, entry));
    for (const record of records) {
      this.progress.delete(record.progressOf);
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
