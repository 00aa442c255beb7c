// A runner with one host, which does nothing until it is told to, and otherwise keeps to the Runner interface.

export const numberOf = (transactionJson) => JSON.parse(transactionJson).payload.number;

export class FakeRunner {
  onRoom = () => {};
  queued = [];
  running = [];
  /** False while the host is being replaced. */
  up = true;
  recalling = false;
  closed = false;
  /** Whether the present host has finished an attempt. */
  used = false;

  constructor(rules, settings, takesWorkAhead) {
    Object.assign(this, { rules, settings, takesWorkAhead });
  }

  offer(attempt) {
    this.rules.onOffer(attempt, this);
    const held = [...this.queued, ...this.running];
    if (!this.up || this.recalling || held.some(({ alone }) => alone) || (attempt.alone && held.length > 0))
      return false;
    if (attempt.alone) this.used = false;
    this.queued.push(attempt);
    return true;
  }

  recall() {
    this.recalling = this.queued.length > 0;
  }

  async close() {
    this.closed = true;
    this.#takeAll(() => this.rules.onRunnerClosed());
  }

  // Each of the commands below tells whether it had anything to do.

  /** Only a runner that takes work ahead keeps to the limit itself. It may start one before it hears of a recall. */
  start() {
    if (this.takesWorkAhead && this.running.length >= this.settings.num_workers) return false;
    const attempt = this.queued.shift();
    if (!attempt) return false;
    this.running.push(attempt);
    this.rules.onStart(attempt, this);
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

  /** Lets a running attempt do what its payload says. */
  finish(choice, { timedOut = false } = {}) {
    const attempt = this.running[choice % this.running.length];
    if (!attempt) return false;
    const { does } = JSON.parse(attempt.transaction.transactionJson).payload;
    if (does === "crash") return this.die({ culprit: attempt });
    this.running.splice(this.running.indexOf(attempt), 1);
    this.used = true;
    const outcome = this.rules.onOutcome(attempt, timedOut ? "time out" : does);
    attempt.onEnd({ kind: "outcome", outcome });
    return true;
  }

  /** The host dies: by `culprit`'s doing, whom it may name, or for a reason of its own. */
  die({ culprit, names = false, blocked = false, fromOutside = false }) {
    if (!this.up || this.closed) return false;
    const company = this.running.length > 1 ? "running" : this.used ? "finished" : "none";
    this.#takeAll((attempt) => {
      const named = names && culprit ? (attempt === culprit ? "this" : "another") : "nobody";
      const cause = `died under ${numberOf(attempt.transaction.transactionJson)}`;
      const loss = { of: "host", cause, logs: "", named, company, timedOut: blocked, fromOutside };
      this.rules.onLoss(attempt, loss);
      attempt.onEnd({ kind: "lost", loss });
    });
    return true;
  }

  loseWorker(choice) {
    const [attempt] = this.running.splice(choice % this.running.length, 1);
    if (!attempt) return false;
    this.rules.onLoss(attempt, { of: "worker" });
    attempt.onEnd({ kind: "lost", loss: { of: "worker" } });
    return true;
  }

  replaceHost() {
    if (this.up || this.closed) return false;
    [this.up, this.used] = [true, false];
    this.onRoom();
    return true;
  }

  #takeAll(onRunning) {
    [this.up, this.recalling] = [false, false];
    for (const attempt of this.running.splice(0)) onRunning(attempt);
    for (const attempt of this.queued.splice(0)) attempt.onEnd({ kind: "unstarted" });
  }
}
