// The promises of docs/guarantees.md, checked against what the engine's neighbours see. Nothing here looks inside it.
import assert from "node:assert/strict";
import { numberOf } from "./runner.mjs";
import { note } from "./seen.mjs";
import { isAllowed, orderValues, StateRules } from "./state-rules.mjs";

/** What is known of one transaction. */
class History {
  /** Why it may start now. Each reason is good for one start. */
  mayStartBecause = "it is new";
  /** Started, and neither lost nor recorded since. */
  open = false;
  /** It was running when its stream was renewed, and has not been delivered since. */
  handedOver = false;
  records = [];
  /** Its record is a success, or touched state. */
  isFinal = false;
  /** Its latest attempt, and the order_by under which that ran. */
  execution;
  orderBy;
  /** The errors that the engine would be right to record for it. */
  fairErrors = new Set();

  constructor(transaction) {
    this.transaction = transaction;
    this.forgetAttempts();
  }

  forgetAttempts() {
    Object.assign(this, {
      attempts: 0,
      workersLost: 0,
      mustRunAlone: false,
      firstOrder: undefined,
      touchedState: false,
    });
  }
}

export class Rules {
  state = new StateRules();
  /** The first broken rule. It is kept, because the engine may catch what is thrown through it. */
  violation;
  /** Set by the world: the agent has been told to stop. */
  stopping = false;
  /** Set by the journal: the agent has found it damaged. */
  damaged = false;
  #histories = [];
  #outcomes = 0;
  #running = new Set();

  guard(check) {
    try {
      check();
    } catch (error) {
      this.violation ??= error;
    }
  }

  onDelivery(transaction) {
    this.#histories[transaction.number] ??= new History(transaction);
    const history = this.#histories[transaction.number];
    if (history.isFinal) note(`a ${history.records.at(-1).error ? "final failure" : "success"} is delivered again`);
    else if (history.handedOver && !history.open) note("a transaction that was handed over is delivered again");
    else if (history.records.length > 0 && !history.open) history.mayStartBecause ??= "it failed, and came again";
    history.handedOver = false;
  }

  onHandOver() {
    for (const history of this.#running) history.handedOver = true;
  }

  onOffer(_attempt, runner) {
    assert.ok(!runner.closed, "an attempt was offered to a closed runner");
    assert.ok(!this.stopping, "an attempt was offered after the stop began");
  }

  onStart(execution, runner, { isHurried }) {
    const { attempt } = execution;
    const history = this.#historyOf(execution);
    const { number } = history.transaction;
    assert.ok(!history.isFinal, `${number} ran again after its final answer was recorded`);
    assert.ok(history.mayStartBecause, `${number} ran again for no listed reason`);
    note(`a start because ${history.mayStartBecause}`);
    assert.equal(attempt.number, history.attempts + 1, `${number} has the wrong attempt number`);
    assert.equal(attempt.alone, history.mustRunAlone, `${number} must run alone exactly when it is a suspect`);
    const { num_workers, order_by: orderBy } = runner.settings;
    Object.assign(history, { execution, orderBy });
    this.#running.add(history);
    this.#checkLimit(num_workers, attempt.urgent || isHurried);
    this.#checkOrder(history, orderBy);
    Object.assign(history, { mayStartBecause: undefined, open: true, attempts: history.attempts + 1 });
  }

  onCall(execution, call) {
    const history = this.#historyOf(execution);
    call.isAllowed = !execution.failure && isAllowed(call.request, orderValues(execution.payload, history.orderBy));
    history.touchedState ||= call.isAllowed;
  }

  onWait() {
    note("an attempt waits for its turn");
  }

  onReply(execution, { isAllowed, reply }) {
    const { number } = execution.payload;
    if (reply.abandon) assert.ok(this.stopping || this.damaged, `${number} was abandoned, and not for a stop`);
    else if (execution.failure || execution.stopped)
      assert.match(reply.error ?? "", /is over/, `${number} used state after it was over`);
    else if (isAllowed) assert.equal(reply.error, undefined);
    else assert.match(reply.error ?? "", /order_by/, `${number} used a key outside its own`);
  }

  onCodeStopped(execution) {
    execution.stopped = true;
    this.#running.delete(this.#historyOf(execution));
  }

  /** Gives an outcome that no other attempt has. */
  onOutcome(execution, does) {
    const history = this.#historyOf(execution);
    const mark = `${history.transaction.number}/${++this.#outcomes}`;
    const error = does === "fail" || does === "time out" ? `${does} ${mark}` : "";
    const isRefused = !error && execution.calls.some(({ unawaited, isAllowed }) => unawaited && !isAllowed);
    history.fairErrors.add(isRefused ? "a write to state was refused" : error);
    const resultJson = JSON.stringify(does === "answer at length" ? mark.padEnd(300) : mark);
    return { resultJson: error ? "" : resultJson, outputToChain: !error, logs: "", error };
  }

  onLoss(execution, loss) {
    const history = this.#historyOf(execution);
    const verdict = loss.of === "worker" ? this.#blameForWorker(history) : this.#blameForHost(execution.attempt, loss);
    if (verdict) history.fairErrors.add(verdict);
    else Object.assign(history, { open: false, mayStartBecause: `its ${loss.of} died` });
    history.mustRunAlone ||= loss.named === "nobody";
  }

  #blameForWorker(history) {
    return ++history.workersLost === 3 && "3 workers died or vanished while running this transaction";
  }

  #blameForHost({ alone }, { cause, named, company, timedOut, fromOutside }) {
    const proofs = {
      "the host named it": named === "this",
      "it killed a second host, alone": alone && named === "nobody",
      "it blocked a host by itself": timedOut && company !== "running",
      "it killed a host that had run nothing else": company === "none" && !fromOutside,
    };
    const [proof] = Object.entries(proofs).find(([, holds]) => holds) ?? [];
    if (proof) note(`blame because ${proof}`);
    return proof && `the contract ${cause}`;
  }

  onRecord({ transactionJson, answer, writes }) {
    const history = this.#histories[numberOf(transactionJson)];
    const { transaction, execution, orderBy, records } = history;
    const { number } = transaction;
    const isOver = history.open && (!this.#running.has(history) || execution.failure);
    assert.ok(isOver, `${number} was recorded with no attempt that ended it`);
    if (this.#running.has(history)) note("one that was given up is recorded before its code has stopped");
    assert.ok(
      history.fairErrors.has(answer.error.split(":")[0]),
      `${number} was failed without proof: ${answer.error}`,
    );
    assert.equal(!!writes, history.touchedState, `the record of ${number} is wrong on whether it touched state`);
    const calls = execution.calls.filter(({ isAllowed }) => isAllowed);
    const run = { number, calls, orderBy, succeeded: !answer.error, cameAgain: records.length > 0 };
    if (writes) this.state.onRecord(run, writes);
    history.isFinal = !answer.error || !!writes;
    records.push(answer);
    history.open = false;
    history.fairErrors.clear();
    history.forgetAttempts();
  }

  /** Gives the delivery that the answer settles, of those that its stream has not had an answer to. */
  onAnswer(answer, unanswered) {
    const candidates = unanswered.filter(({ id }) => id === answer.transactionId);
    assert.ok(candidates.length > 0, `${answer.transactionId} was answered on a stream that is due no answer for it`);
    const isRecordOf = ({ number }) =>
      this.#histories[number].records.some((one) => one.resultJson === answer.resultJson && one.error === answer.error);
    const transaction = candidates.find(isRecordOf);
    assert.ok(transaction, `${answer.transactionId} got an answer that is not durable, or not its own`);
    const history = this.#histories[transaction.number];
    const isOfThisRun = history.execution.failure?.error === answer.error;
    assert.ok(!(isOfThisRun && this.#running.has(history)), `${transaction.number} was answered while its code ran`);
    return transaction;
  }

  onRunnerClosed() {
    assert.ok(this.ending, "a runner was closed under a running attempt");
  }

  /** With `graceful`, the agent claims that all was finished. Otherwise, whatever is not recorded is lost with it. */
  onAgentEnd({ graceful }) {
    for (const history of this.#histories.filter(Boolean)) {
      if (graceful && history.open) this.#checkAbandoned(history);
      if (history.open) Object.assign(history, { open: false, mayStartBecause: "the agent ended before its record" });
      history.handedOver = false;
      history.fairErrors.clear();
      history.forgetAttempts();
    }
    this.#running.clear();
    this.stopping = this.damaged = false;
  }

  /** A graceful stop cuts off only an attempt that waits for a job which is itself left unanswered. */
  #checkAbandoned(history) {
    const { execution, transaction } = history;
    const waited = execution.abandoned || execution.calls.some(({ unawaited }) => unawaited);
    const isLeft = (other) => other && other !== history && !other.isFinal;
    assert.ok(waited && this.#histories.some(isLeft), `${transaction.number} was cut off by a graceful stop`);
    note("a stop abandons an attempt that waits");
  }

  /** Attempts that were given up are being ended, and so do not count toward the one more that may run. */
  #checkLimit(limit, isAwaited) {
    if (this.#running.size <= limit) return;
    assert.ok(isAwaited, "more than num_workers are running");
    const live = [...this.#running].filter(({ execution }) => !execution.failure);
    assert.ok(live.length <= limit + 1, "more than one runs beyond num_workers");
    note("the oldest job runs beyond the limit");
  }

  #checkOrder(history, path) {
    history.firstOrder ??= { path };
    const keysOf = ({ transaction }) => orderValues(transaction.payload, path);
    const sharesKey = (other) =>
      other && other !== history && keysOf(other).some((key) => keysOf(history).includes(key));
    const { number } = history.transaction;
    for (const other of this.#histories.filter(sharesKey)) {
      assert.ok(!other.open, `${number} overlaps ${other.transaction.number}, which has the same key`);
      // What ran before under another order_by, or has been recorded once, has had its turn.
      if (history.firstOrder.path !== path || history.records.length > 0) continue;
      const overtakes = other.transaction.number < number && other.records.length === 0;
      assert.ok(!overtakes, `${number} overtakes ${other.transaction.number}, which has the same key`);
      note("two share a key");
    }
  }

  #historyOf({ payload }) {
    return this.#histories[payload.number];
  }
}
