// The simulated contract, one call at a time. What it writes depends on what it read, so any wrong order shows.

export const payloadOf = ({ transaction }) => JSON.parse(transaction.transactionJson).payload;

let actions = 0;

function* step(name) {
  const { idempotencyKey } = yield { op: "find", name };
  if (idempotencyKey) yield { op: "store", name, value: String(++actions), durationMs: 0 };
}

/** For each `uses` of a payload, the calls that it makes. A call with `unawaited` takes no reply. */
export const PROGRAMS = {
  *steps() {
    yield* step("charge");
    yield* step("ship");
  },
  *"a step, and then a transfer"(payload) {
    yield* step("charge");
    yield* PROGRAMS.transfer(payload);
  },
  *nothing() {},
  *transfer({ from = "a", to = "b", number }) {
    for (const key of [from, to]) {
      const { value = '""' } = yield { op: "get", key };
      yield { op: "set", key, value: JSON.stringify(`${JSON.parse(value).slice(-12)} ${number}`) };
    }
  },
  *"a list"({ from = "a" }) {
    const { entries = [] } = yield { op: "list", prefix: `${from}/`, limit: 10 };
    yield entries.length > 0 ? { op: "delete", key: entries[0].key } : { op: "set", key: `${from}/b`, value: '"new"' };
  },
  *"a write that it does not await"({ from = "a", number }) {
    yield { op: "set", key: from, value: `"${number}"`, unawaited: true };
  },
};

/** The contract's code while it runs one attempt. */
export class Execution {
  /** Each call for state so far, with its reply once that has come. */
  calls = [];
  isWaiting = false;
  /** The outcome with which it was given up, though its code goes on. */
  failure;
  abandoned = false;
  #program;
  #last;

  constructor(attempt, rules) {
    Object.assign(this, { attempt, rules, payload: payloadOf(attempt) });
    this.#program = PROGRAMS[this.payload.uses](this.payload);
  }

  get isStuck() {
    return (this.isWaiting && !this.#last.request.name) || !!this.failure;
  }

  /** Makes its next call. False if it has none left, or still waits for the last one. */
  call() {
    if (this.isWaiting || this.abandoned) return false;
    const { done, value } = this.#program.next(this.#last?.reply);
    if (done) return false;
    const { unawaited, ...request } = value;
    const call = { request, unawaited };
    const isStep = "name" in request;
    this.#last = call;
    if (!isStep) this.calls.push(call);
    if (!isStep) this.rules.onCall(this, call);
    const caller = {
      onWait: () => this.rules.onWait(this),
      onReply: (reply) => {
        Object.assign(this, { isWaiting: false, abandoned: !!reply.abandon });
        call.reply = reply;
        this.rules.guard(() => (isStep ? this.rules.onStepReply(this, call) : this.rules.onReply(this, call)));
      },
    };
    this.isWaiting = !unawaited;
    if (isStep) this.attempt.useStep(request, caller);
    else this.attempt.useState(request, unawaited ? undefined : caller);
    return true;
  }
}
