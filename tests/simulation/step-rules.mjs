// A stored step is never run again, its key never changes, and every attempt gets the same value.
import assert from "node:assert/strict";
import { note } from "./seen.mjs";

export class StepRules {
  /** By "transaction/step". */
  #stored = new Map();
  #keys = new Map();

  onStored(number, { name, value }) {
    const step = `${number}/${name}`;
    assert.equal(value, this.#stored.get(step) ?? value, `${step} was stored with a second value`);
    this.#stored.set(step, value);
  }

  onReply(number, { op, name }, { idempotencyKey: key, value }) {
    const step = `${number}/${name}`;
    if (!key) {
      assert.ok(value && value === this.#stored.get(step), `${step} gave a value that is not the durable one`);
      if (op === "find") note("a stored step is not run again");
      return;
    }
    assert.ok(!this.#stored.has(step), `${step} was run again after it was stored`);
    for (const [other, otherKey] of this.#keys)
      assert.equal(otherKey === key, other === step, `${step} has a wrong key`);
    this.#keys.set(step, key);
  }
}
