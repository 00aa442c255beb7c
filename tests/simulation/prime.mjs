// Prime as it is documented: it keeps each transaction until it has an answer, and gives every new stream all of them,
// oldest first.

export class FakePrime {
  /** Every transaction that was ever submitted. */
  transactions = [];
  /** The open stream, if there is one. */
  stream;

  constructor(rules) {
    this.rules = rules;
  }

  get pending() {
    return this.transactions.filter(({ answered }) => !answered);
  }

  /** With `sameIdAs`, it takes the id of an earlier transaction that differs from it. */
  submit({ sameIdAs, ...payload }) {
    const number = this.transactions.length;
    const id = (sameIdAs !== undefined && this.transactions[sameIdAs % number]?.id) || `tx-${number}`;
    const transaction = { number, id, payload, answered: false };
    this.transactions.push(transaction);
    this.stream?.undelivered.push(transaction);
  }

  connect(intake) {
    this.stream = { intake, undelivered: this.pending, unanswered: [], paused: false, reading: false, lossy: false };
  }

  cut() {
    this.stream?.intake.abandon();
    this.stream = undefined;
  }

  /** Delivers the next transaction, unless the agent has paused its reading. Tells whether it did. */
  deliver() {
    const transaction = this.stream && !this.stream.paused && this.stream.undelivered.shift();
    if (transaction) this.#send(transaction);
    return !!transaction;
  }

  /** Delivers once more what this stream has delivered already, or what was answered long ago. */
  repeat(choice) {
    const { stream } = this;
    const earlier = this.transactions.filter((one) => stream && !stream.paused && !stream.undelivered.includes(one));
    if (earlier.length > 0) this.#send(earlier[choice % earlier.length]);
  }

  /** Asks for the next answer. Once one is lost, so are all later ones on that stream. */
  read({ lose = false } = {}) {
    const { stream } = this;
    if (!stream) return false;
    stream.lossy ||= lose;
    if (stream.reading) return false;
    stream.reading = true;
    const reading = stream.intake.answers[Symbol.asyncIterator]().next();
    reading.then(({ done, value }) => {
      stream.reading = false;
      if (this.stream !== stream) return;
      if (done) this.cut();
      else this.rules.guard(() => this.#receive(value, stream));
    });
    return true;
  }

  #receive(answer, stream) {
    const transaction = this.rules.onAnswer(answer, stream.unanswered);
    stream.unanswered.splice(stream.unanswered.indexOf(transaction), 1);
    transaction.answered ||= !stream.lossy;
  }

  #send(transaction) {
    const { stream } = this;
    const { number, id, payload } = transaction;
    // Prime may put a transaction in a block between two deliveries, and need not keep the order of its keys.
    transaction.deliveries = (transaction.deliveries ?? 0) + 1;
    const header = { txn_id: id, block_id: String(transaction.deliveries) };
    const body = { ...payload, number };
    const whole = transaction.deliveries % 2 ? { header, payload: body } : { payload: body, proof: {}, header };
    stream.unanswered.push(transaction);
    // A stream that is being renewed drops what it reads.
    if (!stream.finishing) this.rules.onDelivery(transaction);
    stream.intake.accept({ transactionId: id, transactionJson: JSON.stringify(whole), envVars: {}, secrets: {} });
    const room = stream.intake.whenRoom();
    stream.paused = !!room;
    room?.then(() => {
      stream.paused = false;
    });
  }
}
