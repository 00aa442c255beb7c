// A runner that does nothing until it is told to, and otherwise keeps to the Runner interface. It has one host, and
// starts another only for a job that the attempts in the first are waiting for.
import { Execution } from "./contract.mjs";

export const numberOf = (transactionJson) => JSON.parse(transactionJson).payload.number;

export class FakeRunner {
  onRoom = () => {};
  /** Attempts. */
  queued = [];
  /** Executions. */
  running = [];
  /** False while the host is being replaced. */
  up = true;
  recalling = false;
  closed = false;
  /** Whether the present host has finished an attempt. */
  used = false;
  #hurried;

  /** With `slots`, it starts no more than that many, like cluster workers that have fewer slots than the agent. */
  constructor(rules, settings, { ahead, slots }) {
    Object.assign(this, { rules, settings, takesWorkAhead: ahead });
    this.slots = ahead ? settings.num_workers : (slots ?? Number.POSITIVE_INFINITY);
  }

  get #isParked() {
    return this.running.every(({ isStuck }) => isStuck);
  }

  offer(attempt) {
    this.rules.onOffer(attempt, this);
    if (!this.up || this.recalling) return false;
    const held = [...this.queued, ...this.running.map((one) => one.attempt)];
    if (held.some(({ alone }) => alone) || (attempt.alone && held.length > 0)) {
      if (!attempt.urgent || !this.#isParked) return false;
      this.recall();
      if (this.recalling) return false;
    }
    if (attempt.alone) this.used = false;
    this.queued.push(attempt);
    return true;
  }

  hurry(attempt) {
    if (this.running.length >= this.slots && this.#isParked && this.queued.includes(attempt)) this.#hurried = attempt;
  }

  abort(attempt, cause) {
    if (this.closed) return;
    const execution = this.running.find((one) => one.attempt === attempt);
    execution.failure ??= { resultJson: "", outputToChain: false, logs: "", error: cause };
    this.rules.onAbort(execution);
  }

  recall() {
    this.recalling = this.queued.length > 0;
  }

  async close() {
    this.closed = true;
    this.#takeAll((execution) => this.rules.guard(() => this.rules.onRunnerClosed(execution)));
  }

  // Each of the commands below tells whether it had anything to do.

  /** It may start one before it hears of a recall. */
  start() {
    const isHurried = this.queued.includes(this.#hurried);
    if (!isHurried && this.running.length >= this.slots) return false;
    const [attempt] = this.queued.splice(isHurried ? this.queued.indexOf(this.#hurried) : 0, 1);
    if (!attempt) return false;
    const execution = new Execution(attempt, this.rules);
    this.running.push(execution);
    this.rules.onStart(execution, this, { isHurried });
    attempt.onStart();
    return true;
  }

  answerRecall() {
    if (!this.recalling) return false;
    this.recalling = false;
    for (const attempt of this.queued.splice(0)) attempt.onEnd({ kind: "unstarted" });
    this.onRoom();
    return true;
  }

  useState(choice) {
    return this.#pick(choice)?.call() ?? false;
  }

  /** Lets a running attempt go on until it has to wait, or has done what its payload says. */
  finish(choice, among = () => true) {
    const execution = this.#pick(choice, (one) => !one.isWaiting && among(one));
    if (!execution) return false;
    while (execution.call());
    if (execution.isWaiting) return true;
    const { attempt, abandoned, failure, payload } = execution;
    const does = this.rules.isHealed(payload) ? "succeed" : payload.does;
    if (does === "crash" && !failure && !abandoned) return this.die({ culprit: execution });
    this.running.splice(this.running.indexOf(execution), 1);
    this.used = true;
    this.rules.onCodeStopped(execution);
    if (abandoned) attempt.onEnd({ kind: "abandoned" });
    else {
      const outcome = failure ?? this.rules.onOutcome(execution, does);
      attempt.onEnd({ kind: "outcome", outcome, threw: !!failure || does === "throw" });
    }
    return true;
  }

  /** Its code goes on until `finish` picks it. */
  timeOut(choice) {
    const execution = this.#pick(choice, ({ failure, abandoned }) => !failure && !abandoned);
    if (!execution) return false;
    execution.failure = this.rules.onOutcome(execution, "time out");
    execution.attempt.onGiveUp(execution.failure);
    return true;
  }

  /** The host dies: by the doing of a `culprit`, whom it may name, or for a reason of its own. */
  die({ culprit, names = false, blocked = false, fromOutside = false }) {
    if (!this.up || this.closed) return false;
    const company = this.running.length > 1 ? "running" : this.used ? "finished" : "none";
    this.#takeAll((execution) => {
      const named = names && culprit ? (execution === culprit ? "this" : "another") : "nobody";
      const cause = `died under ${execution.payload.number}`;
      this.#lose(execution, { of: "host", cause, logs: "", named, company, timedOut: blocked, fromOutside });
    });
    return true;
  }

  loseWorker(choice) {
    const [execution] = this.running.splice(choice % this.running.length, 1);
    if (execution) this.#lose(execution, { of: "worker" });
    return !!execution;
  }

  replaceHost() {
    if (this.up || this.closed) return false;
    [this.up, this.used] = [true, false];
    this.onRoom();
    return true;
  }

  #pick(choice, holds = () => true) {
    const candidates = this.running.filter(holds);
    return candidates[choice % candidates.length];
  }

  #lose(execution, loss) {
    this.rules.onCodeStopped(execution);
    if (!execution.failure && !execution.abandoned) this.rules.onLoss(execution, loss);
    execution.attempt.onEnd({ kind: "lost", loss });
  }

  #takeAll(onRunning) {
    [this.up, this.recalling] = [false, false];
    for (const execution of this.running.splice(0)) onRunning(execution);
    for (const attempt of this.queued.splice(0)) attempt.onEnd({ kind: "unstarted" });
  }
}
