// The promises of docs/guarantees.md, checked against what the engine's neighbours see. Nothing here looks inside it.
import assert from "node:assert/strict";
import { numberOf } from "./runner.mjs";

/** What is known of one transaction. */
class History {
  /** Why it may start now. Each reason is good for one start. */
  mayStartBecause = "it is new";
  /** Started, and neither lost nor recorded since. */
  open = false;
  /** It was running when its stream was renewed, and has not been delivered since. */
  handedOver = false;
  records = [];
  /** The errors that the engine would be right to record for it. */
  fairErrors = new Set();

  constructor(transaction) {
    this.transaction = transaction;
    this.forgetAttempts();
  }

  get succeeded() {
    return this.records.some(({ error }) => !error);
  }

  forgetAttempts() {
    Object.assign(this, { attempts: 0, workersLost: 0, mustRunAlone: false, firstOrder: undefined });
  }
}

export class Rules {
  /** How often each notable thing happened, so that a test can tell that the sequences reach them all. */
  static seen = {};
  /** The first broken rule. It is kept, because the engine may catch what is thrown through it. */
  violation;
  /** Set by the world: the agent has been told to stop. */
  stopping = false;
  #histories = [];
  #outcomes = 0;
  #running = new Set();

  static note(what) {
    Rules.seen[what] = (Rules.seen[what] ?? 0) + 1;
  }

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
    if (history.succeeded) Rules.note("a success is delivered again");
    else if (history.handedOver && !history.open) Rules.note("a transaction that was handed over is delivered again");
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

  onStart(attempt, runner) {
    const history = this.#historyOf(attempt);
    const { number } = history.transaction;
    assert.ok(!history.succeeded, `${number} ran again after its success was recorded`);
    assert.ok(history.mayStartBecause, `${number} ran again for no listed reason`);
    Rules.note(`a start because ${history.mayStartBecause}`);
    assert.equal(attempt.number, history.attempts + 1, `${number} has the wrong attempt number`);
    assert.equal(attempt.alone, history.mustRunAlone, `${number} must run alone exactly when it is a suspect`);
    this.#running.add(history);
    assert.ok(this.#running.size <= runner.settings.num_workers, "more than num_workers are running");
    this.#checkOrder(history, runner.settings.order_by);
    Object.assign(history, { mayStartBecause: undefined, open: true, attempts: history.attempts + 1 });
  }

  /** Gives an outcome that no other attempt has. */
  onOutcome(attempt, does) {
    const history = this.#historyOf(attempt);
    this.#running.delete(history);
    const mark = `${history.transaction.number}/${++this.#outcomes}`;
    const error = does === "fail" || does === "time out" ? `${does} ${mark}` : "";
    history.fairErrors.add(error);
    const resultJson = JSON.stringify(does === "answer at length" ? mark.padEnd(300) : mark);
    return { resultJson: error ? "" : resultJson, outputToChain: !error, logs: "", error };
  }

  onLoss(attempt, loss) {
    const history = this.#historyOf(attempt);
    this.#running.delete(history);
    const verdict = loss.of === "worker" ? this.#blameForWorker(history) : this.#blameForHost(attempt, loss);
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
      "it killed a second host, alone": alone,
      "it blocked a host by itself": timedOut && company !== "running",
      "it killed a host that had run nothing else": company === "none" && !fromOutside,
    };
    const [proof] = Object.entries(proofs).find(([, holds]) => holds) ?? [];
    if (proof) Rules.note(`blame because ${proof}`);
    return proof && `the contract ${cause}`;
  }

  onRecord({ transactionJson, answer }) {
    const history = this.#histories[numberOf(transactionJson)];
    const { number } = history.transaction;
    assert.ok(history.open && !this.#running.has(history), `${number} was recorded with no attempt that ended it`);
    assert.ok(history.fairErrors.has(answer.error), `${number} was failed without proof: ${answer.error}`);
    history.records.push(answer);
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
    return transaction;
  }

  onRunnerClosed() {
    assert.ok(this.ending, "a runner was closed under a running attempt");
  }

  /** With `graceful`, the agent claims that all was finished. Otherwise, whatever is not recorded is lost with it. */
  onAgentEnd({ graceful }) {
    for (const history of this.#histories.filter(Boolean)) {
      assert.ok(!(graceful && history.open), `${history.transaction.number} was cut off by a graceful stop`);
      if (history.open) Object.assign(history, { open: false, mayStartBecause: "the agent ended before its record" });
      history.handedOver = false;
      history.fairErrors.clear();
      history.forgetAttempts();
    }
    this.#running.clear();
    this.stopping = false;
  }

  #checkOrder(history, path) {
    history.firstOrder ??= { path };
    const keyOf = ({ transaction }) => transaction.payload[path?.split(".")[1]];
    if (keyOf(history) === undefined) return;
    const { number } = history.transaction;
    for (const other of this.#histories.filter((one) => one && one !== history && keyOf(one) === keyOf(history))) {
      assert.ok(!other.open, `${number} overlaps ${other.transaction.number}, which has the same key`);
      // What ran before under another order_by, or has been recorded once, has had its turn.
      if (history.firstOrder.path !== path || history.records.length > 0) continue;
      const overtakes = other.transaction.number < number && other.records.length === 0;
      assert.ok(!overtakes, `${number} overtakes ${other.transaction.number}, which has the same key`);
      Rules.note("two share a key");
    }
  }

  #historyOf({ transaction }) {
    return this.#histories[numberOf(transaction.transactionJson)];
  }
}
