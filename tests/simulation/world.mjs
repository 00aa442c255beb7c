// The real engine among fake neighbours. Each public method is one thing that can happen to it.
import assert from "node:assert/strict";
import { Engine } from "../../src/engine/engine.ts";
import { SecretMemory } from "../../src/transaction/secret-memory.ts";
import { FakeClock } from "../support/clock.mjs";
import { FakeJournal } from "./journal.mjs";
import { FakePrime } from "./prime.mjs";
import { Rules } from "./rules.mjs";
import { FakeRunner } from "./runner.mjs";
import { note } from "./seen.mjs";
import { CountingTracer } from "./tracer.mjs";

/** Small enough that short sequences run into each. */
const BOUNDS = { readAheadCount: 6, readAheadBytes: 2000, unsentBytes: 500 };
const LIMITS = {
  max_transaction_bytes: 10_000,
  max_response_bytes: 10_000,
  max_log_bytes: 100,
  secret_in_result: "warn",
  retry_delay_seconds: 1,
  max_retry_delay_seconds: 2,
};

/** Enough turns of the microtask queue for the longest chain of promises in the engine. */
async function settlePromises() {
  for (let left = 4; left > 0; left--) await undefined;
}

export class World {
  rules = new Rules();
  prime = new FakePrime(this.rules);
  journal = new FakeJournal(this.rules);
  /** The running agent. */
  agent;
  #picks = 0;

  constructor(config) {
    this.config = config;
    this.#startAgent();
  }

  /** After a reload, the old ones are open until their work is done. */
  get runners() {
    return this.agent.runners.filter(({ closed }) => !closed);
  }

  /** Each in turn. */
  get runner() {
    const { runners } = this;
    if (runners.length > 1 && runners.every(({ running }) => running.length > 0))
      note("old and new work run side by side");
    return runners[this.#picks++ % runners.length];
  }

  connect() {
    if (this.prime.stream || this.agent.stop) return false;
    this.prime.connect(this.agent.engine.open());
    return true;
  }

  /** As for a stream's age, or a GOAWAY. */
  renew() {
    if (!this.prime.stream) return;
    this.prime.stream.finishing = true;
    this.prime.stream.intake.finish();
  }

  /** A renewal whose wait for running work is over. */
  handOver() {
    if (this.agent.stop || !this.prime.stream) return;
    this.renew();
    this.prime.stream.intake.handOver();
    this.rules.onHandOver();
  }

  reload(config) {
    const { agent } = this;
    if (agent.stop) return;
    this.config = config;
    const runner = this.#newRunner();
    agent.runners.push(runner);
    agent.engine.replace(runner, runner.settings);
  }

  setPaused(paused) {
    this.rules.paused = paused;
    this.agent.engine.setPaused(paused);
  }

  cancel(choice) {
    const { pending } = this.prime;
    if (pending.length === 0) return;
    const { id } = pending[choice % pending.length];
    this.rules.onCancel(id);
    this.agent.engine.cancel(id);
  }

  /** A graceful stop. Another agent starts when it is over. */
  stop() {
    const { agent } = this;
    if (agent.stop) return;
    agent.stop = "under way";
    this.rules.stopping = true;
    agent.engine.stop().then(() => {
      agent.stop = "done";
    });
    this.renew();
  }

  /** With `closes`, the end of shutdown_grace_seconds; without, kill -9. Another agent starts at once. */
  end({ closes, graceful = false }) {
    const { agent, rules } = this;
    rules.ending = true;
    if (closes) {
      this.prime.cut();
      agent.engine.close();
      agent.clock.advance(0);
      assert.equal(agent.clock.pendingTimers, 0, "a closed engine has a timer");
    }
    rules.ending = false;
    this.prime.stream = undefined;
    rules.onAgentEnd({ graceful });
    if (this.journal.condition === "damaged") this.journal.condition = "working";
    this.#startAgent();
  }

  async settle({ afterMs } = {}) {
    await settlePromises();
    if (afterMs !== undefined) this.agent.clock.advance(afterMs);
    await settlePromises();
    if (this.rules.violation) throw this.rules.violation;
    if (this.agent.stop === "done" && !this.prime.stream) {
      note(this.agent.failed ? "a damaged journal stops the agent" : "a graceful stop is done");
      this.end({ closes: true, graceful: !this.agent.failed });
    }
  }

  /** Ends all faults and lets everything run, without prodding the engine: a wake-up that it misses stays missed. */
  async recover() {
    if (this.journal.condition === "full") this.journal.condition = "working";
    if (this.journal.condition === "damaged" && !this.agent.failed) this.journal.condition = "working";
    if (this.prime.stream?.lossy) this.prime.cut();
    this.rules.healing = this.config.max_attempts === 0;
    await this.#runUntilIdle(({ failure }) => !failure);
    const running = this.runners.flatMap((runner) => runner.running);
    if (running.length > 0) note("code that was given up never stops");
    const waiters = running.filter(({ isWaiting }) => isWaiting).map(({ payload }) => payload.number);
    assert.deepEqual(waiters, [], "some attempts wait for state, though all that can run has run");
    this.setPaused(false);
    await this.#runUntilIdle(() => true);
    this.rules.state.checkAgainstLoop(this.journal.entries);
    assert.deepEqual(
      this.prime.pending.map(({ number }) => number),
      [],
      "some transactions were never answered",
    );
    assert.deepEqual(
      this.prime.stream?.unanswered.map(({ number }) => number),
      [],
      "some deliveries were never answered",
    );
    const { engine, clock, tracer } = this.agent;
    const left = Object.entries({ ...engine.sizes, timers: clock.pendingTimers, spans: tracer.open });
    assert.deepEqual(
      left.filter(([, size]) => size !== 0),
      [],
      "something was left behind",
    );
    assert.deepEqual([this.runners.length, this.agent.load], [1, { running: 0, queued: 0 }]);
    assert.ok(
      ![...this.journal.progress.keys()].some((identity) => this.rules.isFinal(identity)),
      "some progress outlived its record",
    );
  }

  /** Only the running attempts that `goesOn` picks make progress. */
  async #runUntilIdle(goesOn) {
    for (let idle = 0, steps = 0; idle < 4; steps++) {
      assert.ok(steps < 5000, "the work never ends");
      const { prime } = this;
      const act = (runner) => [
        runner.replaceHost(),
        runner.answerRecall(),
        runner.start(),
        // The newest goes first, since that makes the most waiting.
        runner.finish(runner.running.filter((one) => !one.isWaiting && goesOn(one)).length - 1, goesOn),
      ];
      const acted = [this.connect(), prime.deliver(), prime.read(), ...this.runners.flatMap(act)];
      idle = acted.includes(true) ? 0 : idle + 1;
      await this.settle({ afterMs: 1000 });
    }
  }

  #newRunner() {
    const { ahead, slots, ...settings } = this.config;
    return new FakeRunner(this.rules, { ...LIMITS, ...settings }, { ahead, slots });
  }

  #startAgent() {
    const runner = this.#newRunner();
    const agent = {
      clock: new FakeClock(),
      tracer: new CountingTracer(),
      runners: [runner],
      load: { running: 0, queued: 0 },
    };
    Object.assign(this.rules, { clock: agent.clock, orderBy: this.config.order_by });
    agent.engine = new Engine({
      settings: runner.settings,
      runner,
      journal: this.journal,
      secrets: new SecretMemory(),
      clock: agent.clock,
      tracer: agent.tracer,
      bounds: BOUNDS,
      random: () => 0.5,
      emit: (event) => {
        const { type, running, queued } = event;
        if (type === "order.changed") this.rules.orderBy = this.config.order_by;
        if (type === "transaction.retrying") this.rules.guard(() => this.rules.onRetry(event));
        if (type === "load") agent.load = { running, queued };
        if (type === "journal.recovered") note("a stalled commit goes through");
      },
      onFatal: () => {
        agent.failed = true;
        queueMicrotask(() => this.agent === agent && this.stop());
      },
    });
    this.agent = agent;
  }
}
