/** A journal that outlives the agent, and fails on command. */
export class FakeJournal {
  records = [];
  /** "working", "full", or "damaged". */
  condition = "working";

  constructor(rules) {
    this.rules = rules;
  }

  finalRecords(transactionId) {
    if (this.condition === "damaged") throw new Error("the journal is damaged");
    return this.records.filter(({ answer }) => answer.transactionId === transactionId && !answer.error);
  }

  append(records) {
    if (this.condition !== "working") {
      throw Object.assign(new Error(`the journal is ${this.condition}`), { transient: this.condition === "full" });
    }
    this.records.push(...records);
    for (const record of records) this.rules.guard(() => this.rules.onRecord(record));
  }
}
