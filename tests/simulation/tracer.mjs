import assert from "node:assert/strict";

/** Counts the traces and attempts that are open. One that is never ended would be a leak. */
export class CountingTracer {
  open = 0;

  begin() {
    const nothing = () => {};
    const attempt = () => {
      let end = nothing;
      const onStart = () => {
        end = this.#count();
      };
      return {
        onStart,
        end: () => end(),
        onStateWait: nothing,
        onStateWaitOver: nothing,
        onStepBegin: nothing,
        onStepEnd: nothing,
      };
    };
    return { attempt, end: this.#count(), onWait: nothing, onOutcome: nothing, onDurable: nothing };
  }

  #count() {
    let hasEnded = false;
    this.open++;
    return () => {
      assert.ok(!hasEnded, "a span was ended twice");
      hasEnded = true;
      this.open--;
    };
  }
}
