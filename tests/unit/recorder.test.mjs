import assert from "node:assert/strict";
import { test } from "node:test";
import { Recorder } from "../../src/engine/recorder.ts";
import { FakeClock } from "../support/clock.mjs";

/** A recorder that has just committed one record. `commits` has the ids of each later commit. */
function afterOneCommit() {
  const [clock, commits] = [new FakeClock(), []];
  const recorder = new Recorder({
    clock,
    journal: { append: (records) => commits.push(records.map(({ answer }) => answer.transactionId)) },
    jobs: { grow() {} },
    onCommit() {},
    onSettled() {},
    onDue: () => clock.nextTurn(() => recorder.commitUnderBacklog()),
  });
  const finish = (transactionId) => {
    const answer = { transactionId, resultJson: "", logs: "", error: "" };
    recorder.add({ job: {}, answer, record: { answer } });
    clock.advance(0);
  };
  finish("first");
  assert.deepEqual(commits.splice(0), [["first"]]);
  return { clock, commits, recorder, finish };
}

test("under a backlog, records that follow a commit closely share the next, which needs no further record", () => {
  const { clock, commits, finish } = afterOneCommit();
  finish("a");
  finish("b");
  assert.deepEqual(commits, []);
  clock.advance(100);
  assert.deepEqual([commits, clock.pendingTimers], [[["a", "b"]], 0]);
});

test("a step is committed at once, with the records that wait", () => {
  const { clock, commits, recorder, finish } = afterOneCommit();
  finish("a");
  recorder.addProgress({ transaction: {}, content: {} }, { step: { name: "pay", attempt: 1 } });
  clock.advance(0);
  assert.deepEqual([commits, clock.pendingTimers], [[["a"]], 0]);
});

test("closing commits what was put off", () => {
  const { clock, commits, recorder, finish } = afterOneCommit();
  finish("a");
  recorder.close();
  assert.deepEqual([commits, clock.pendingTimers], [[["a"]], 0]);
});
