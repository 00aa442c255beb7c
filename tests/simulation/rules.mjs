// The promises of docs/guarantees.md, checked against what the engine's neighbours see. Nothing here looks inside it.
import assert from "node:assert/strict";
import { identityOf } from "../../src/transaction/identity.ts";
import { History } from "./history.mjs";
import { numberOf } from "./runner.mjs";
import { note } from "./seen.mjs";
import { isAllowed, orderValues, StateRules } from "./state-rules.mjs";
import { StepRules } from "./step-rules.mjs";

const CANCELLED = "the transaction was cancelled by the operator";

export class Rules {
  steps = new StepRules();
  /** Set by the world: the agent's clock, the order_by in force, and whether it is paused. */
  clock;
  orderBy;
  paused = false;
  /** Set by the world: contracts that are tried for ever come right, so that the work can end. */
  healing = false;
  state = new StateRules();
  /** The first broken rule. It is kept, because the engine may catch what is thrown through it. */
  violation;
  /** Set by the world: the agent has been told to stop. */
  stopping = false;
  /** Set by the journal: the agent has found it damaged. */
  damaged = false;
  #histories = [];
  #outcomes = 0;
  /** Executions. */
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
    for (const execution of this.#running) if (!execution.failure) this.#historyOf(execution).handedOver = true;
  }

  isFinal(identity) {
    return this.#histories.find((one) => one?.identity === identity).isFinal;
  }

  isHealed({ does }) {
    return this.healing && (does === "throw" || does === "crash");
  }

  onCancel(transactionId) {
    for (const history of this.#histories) if (history?.transaction.id === transactionId) history.cancel ??= "may be";
  }

  onAbort(execution) {
    const history = this.#historyOf(execution);
    assert.ok(history.cancel, `${execution.payload.number} was aborted, and not cancelled`);
    history.cancel = "must be";
  }

  onOffer(attempt, runner) {
    const history = this.#histories[numberOf(attempt.transaction.transactionJson)];
    const { max_attempts } = runner.settings;
    assert.equal(
      attempt.hasRetry,
      max_attempts === 0 || history.failures + 1 < max_attempts,
      "the attempts are miscounted",
    );
    assert.ok(this.clock.now() >= history.restsUntil, `${history.transaction.number} did not rest`);
    const mayBeAwaited = this.#histories.some((one) => one?.open && one.touchedState);
    assert.ok(!this.paused || mayBeAwaited, "an attempt was offered during a pause, though none waits for it");
    if (this.paused) note("a pause lets a job run that others wait for");
    history.identity ??= identityOf(attempt.transaction.transactionJson);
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
    if (this.#running.has(history.execution)) {
      assert.ok(history.execution.failure, `${number} runs twice at once`);
      note("a retry starts though the code before it has not stopped");
    }
    const { orderBy } = this;
    Object.assign(history, { execution, orderBy });
    this.#running.add(Object.assign(execution, { limit: runner.settings.num_workers }));
    this.#checkLimit(runner.settings.num_workers, attempt.urgent || isHurried);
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
    this.#running.delete(execution);
  }

  onStepReply(execution, { request, reply }) {
    if (reply.abandon) assert.ok(this.stopping || this.damaged, "a step was abandoned, and not for a stop");
    else if (reply.error)
      assert.ok(execution.failure || reply.error === CANCELLED, `a step was refused: ${reply.error}`);
    else this.steps.onReply(execution.payload.number, request, reply);
  }

  onProgress(identity, { step, attempt }) {
    const { transaction, durable } = this.#histories.find((one) => one?.identity === identity);
    durable.attempts = Math.max(durable.attempts, step?.attempt ?? attempt.number);
    if (step) this.steps.onStored(transaction.number, step);
    else Object.assign(durable, { failures: attempt.failures, touchedState: attempt.touchedState });
  }

  /** The engine says that it tries the transaction again. */
  onRetry({ transactionId, attempt, message, retryInMs }) {
    const isIt = (one) => one?.transaction.id === transactionId && one.open && one.retryFor === message;
    const history = this.#histories.find(isIt);
    assert.ok(history?.execution.attempt.hasRetry, `${transactionId} is retried for no failure, or past max_attempts`);
    assert.deepEqual([attempt, retryInMs >= 1000], [history.attempts, true]);
    Object.assign(history, {
      open: false,
      mayStartBecause: "it is retried",
      restsUntil: this.clock.now() + retryInMs - 1,
    });
    Object.assign(history, {
      failures: history.failures + 1,
      workersLost: 0,
      mustRunAlone: history.crashed,
      retryFor: undefined,
    });
  }

  /** The attempt has failed in a way that counts toward max_attempts. */
  #onFailure(history, error, { crashed = false } = {}) {
    Object.assign(history, { retryFor: error, crashed });
    if (history.execution.attempt.hasRetry) return;
    history.fairErrors.add(history.failures > 0 ? `failed after ${history.failures + 1} attempts: ${error}` : error);
  }

  /** Gives an outcome that no other attempt has. */
  onOutcome(execution, does) {
    const history = this.#historyOf(execution);
    const mark = `${history.transaction.number}/${++this.#outcomes}`;
    const error = ["fail", "throw", "time out"].includes(does) ? `${does} ${mark}` : "";
    const isRefused = !error && execution.calls.some(({ unawaited, isAllowed }) => unawaited && !isAllowed);
    if (does === "throw" || does === "time out") this.#onFailure(history, error);
    else history.fairErrors.add(isRefused ? "a write to state was refused" : error);
    const resultJson = JSON.stringify(does === "answer at length" ? mark.padEnd(300) : mark);
    return { resultJson: error ? "" : resultJson, outputToChain: !error, logs: "", error };
  }

  onLoss(execution, loss) {
    const history = this.#historyOf(execution);
    const verdict = loss.of === "worker" ? this.#blameForWorker(history) : this.#blameForHost(execution.attempt, loss);
    if (verdict) this.#onFailure(history, verdict, { crashed: loss.of === "host" });
    else Object.assign(history, { open: false, mayStartBecause: `its ${loss.of} died` });
    history.mustRunAlone ||= loss.named === "nobody";
  }

  #blameForWorker(history) {
    return ++history.workersLost === 3 && "3 workers died or vanished while running this transaction";
  }

  #blameForHost({ alone, hasRetry }, { cause, named, company, timedOut, fromOutside }) {
    const proofs = {
      "the host named it": named === "this",
      "it killed a second host, alone": alone && named === "nobody",
      "it blocked a host by itself": timedOut && company !== "running",
      "it killed a host that had run nothing else": company === "none" && !fromOutside,
      "it ran by itself, and has a retry": hasRetry && named === "nobody" && company === "finished" && !fromOutside,
    };
    const [proof] = Object.entries(proofs).find(([, holds]) => holds) ?? [];
    if (proof) note(`blame because ${proof}`);
    return proof && `the contract ${cause}`;
  }

  onRecord({ transactionJson, answer, writes }) {
    const history = this.#histories[numberOf(transactionJson)];
    const { transaction, execution, orderBy, records } = history;
    const { number } = transaction;
    const isCancelled = answer.error === CANCELLED;
    const isRunning = this.#running.has(execution);
    assert.ok(isCancelled ? history.cancel : history.cancel !== "must be", `${number} is wrong on its cancellation`);
    assert.ok(!isRunning || execution.failure, `${number} was recorded while it ran`);
    if (isRunning) note("one that was given up is recorded before its code has stopped");
    if (isCancelled) note("a transaction is cancelled");
    else {
      assert.ok(history.open, `${number} was recorded with no attempt that ended it`);
      const error = answer.error.replace(/(was refused):.*/, "$1");
      assert.ok(history.fairErrors.has(error), `${number} was failed without proof: ${answer.error}`);
      assert.equal(!!writes, history.touchedState, `the record of ${number} is wrong on whether it touched state`);
    }
    if (answer.error.startsWith("failed after")) note("the last attempt fails");
    const calls = isCancelled ? [] : execution.calls.filter(({ isAllowed }) => isAllowed);
    const run = { number, calls, orderBy, succeeded: !answer.error, cameAgain: records.length > 0 };
    if (writes) this.state.onRecord(run, writes);
    history.isFinal = !answer.error || !!writes;
    records.push(answer);
    Object.assign(history, { open: false, mayStartBecause: undefined });
    history.forgetAttempts({ durably: true });
  }

  /** Gives the delivery that the answer settles, of those that its stream has not had an answer to. */
  onAnswer(answer, unanswered) {
    const candidates = unanswered.filter(({ id }) => id === answer.transactionId);
    assert.ok(candidates.length > 0, `${answer.transactionId} was answered on a stream that is due no answer for it`);
    const isRecordOf = ({ number }) =>
      this.#histories[number]?.records.some(
        (one) => one.resultJson === answer.resultJson && one.error === answer.error,
      );
    const owners = candidates.filter(isRecordOf);
    assert.ok(owners.length > 0, `${answer.transactionId} got an answer that is not durable, or not its own`);
    // An earlier failure may be answered while its transaction runs anew. Cancelled ones that share an id look alike.
    const isTooEarly = ({ number }) => {
      const { isFinal, execution } = this.#histories[number];
      const isOwn = (one) =>
        isFinal ? one.payload.number === number : one === execution && one.failure?.error === answer.error;
      return [...this.#running].some(isOwn);
    };
    const transaction = owners.find((one) => !isTooEarly(one));
    assert.ok(transaction, `${answer.transactionId} was answered while its code ran`);
    return transaction;
  }

  onRunnerClosed(execution) {
    assert.ok(this.ending || execution.failure, "a runner was closed under a running attempt");
  }

  /** With `graceful`, the agent claims that all was finished. Otherwise, whatever is not recorded is lost with it. */
  onAgentEnd({ graceful }) {
    for (const history of this.#histories.filter(Boolean)) {
      if (graceful && history.open) this.#checkAbandoned(history);
      if (history.open) Object.assign(history, { open: false, mayStartBecause: "the agent ended before its record" });
      history.handedOver = false;
      history.forgetAttempts({ durably: false });
    }
    this.#running.clear();
    this.stopping = this.damaged = this.paused = false;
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
    const live = [...this.#running].filter(({ failure }) => !failure);
    // A reload may have lowered the limit under those that were running.
    assert.ok(live.length <= Math.max(...live.map((one) => one.limit)) + 1, "more than one runs beyond num_workers");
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
