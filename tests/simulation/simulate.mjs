// Draws sequences of events, and plays each one to the engine. A failure is shrunk to the fewest events that show it.
import fc from "fast-check";
import { PROGRAMS } from "./contract.mjs";
import { World } from "./world.mjs";

const choice = fc.nat(7);
const nothing = fc.constant(undefined);
const key = fc.constantFrom("a", "b", "a/b", undefined);

const config = fc.record({
  num_workers: fc.integer({ min: 1, max: 4 }),
  order_by: fc.constantFrom(undefined, undefined, "payload.from", "payload.to", ["payload.from", "payload.to"]),
  max_attempts: fc.constantFrom(1, 1, 2, 3, 0),
  ahead: fc.boolean(),
  slots: fc.constantFrom(undefined, undefined, 1, 2),
});
const payload = fc.record({
  does: fc.constantFrom("succeed", "succeed", "succeed", "fail", "throw", "answer at length", "crash"),
  uses: fc.constantFrom("nothing", "transfer", ...Object.keys(PROGRAMS)),
  from: key,
  to: key,
  sameIdAs: fc.oneof({ arbitrary: nothing, weight: 9 }, { arbitrary: choice, weight: 1 }),
});
const death = fc.record({ choice, how: fc.constantFrom("unexplained", "names", "blocked", "fromOutside") });

function killHost({ runner }, { choice, how }) {
  runner.die({ culprit: runner.running[choice % runner.running.length], [how]: true });
}

/** For each event: how often it is drawn, its argument, and what it does. */
const EVENTS = {
  submit: [8, payload, ({ prime }, given) => prime.submit(given)],
  "submit and deliver": [
    12,
    payload,
    (world, given) => {
      world.connect();
      world.prime.submit(given);
      while (world.prime.deliver());
    },
  ],
  connect: [5, nothing, (world) => world.connect()],
  deliver: [8, nothing, ({ prime }) => prime.deliver()],
  "deliver again": [3, choice, ({ prime }, which) => prime.repeat(which)],
  "read an answer": [8, nothing, ({ prime }) => prime.read()],
  "lose an answer": [1, nothing, ({ prime }) => prime.read({ lose: true })],
  cut: [3, nothing, ({ prime }) => prime.cut()],
  renew: [2, nothing, (world) => world.renew()],
  "hand over": [1, nothing, (world) => world.handOver()],

  start: [20, nothing, ({ runner }) => runner.start()],
  finish: [12, choice, ({ runner }, which) => runner.finish(which)],
  "make a call": [14, choice, ({ runner }, which) => runner.useState(which)],
  "time out": [2, choice, ({ runner }, which) => runner.timeOut(which)],
  "answer the recall": [5, nothing, ({ runner }) => runner.answerRecall()],
  "kill the host": [3, death, killHost],
  "replace the host": [8, nothing, ({ runner }) => runner.replaceHost()],
  "lose a worker": [4, choice, ({ runner }, which) => runner.loseWorker(which)],

  "set the journal": [
    3,
    fc.constantFrom("working", "working", "working", "working", "full", "full", "full", "damaged"),
    ({ journal }, condition) => {
      if (journal.condition !== "damaged") journal.condition = condition;
    },
  ],
  reload: [2, config, (world, next) => world.reload(next)],
  pause: [1, fc.boolean(), (world, paused) => world.setPaused(paused)],
  cancel: [1, choice, (world, which) => world.cancel(which)],
  stop: [1, nothing, (world) => world.stop()],
  "end the agent": [1, fc.record({ closes: fc.boolean() }), (world, how) => world.end(how)],
};

/** What follows an event: a turn of the event loop, a second, or the next event within the same turn. */
const pause = fc.constantFrom(0, 0, 1000, undefined);
const event = fc.oneof(
  ...Object.entries(EVENTS).map(([name, [weight, argument]]) => ({
    weight,
    arbitrary: fc.tuple(fc.constant(name), argument, pause),
  })),
);

async function play(first, events) {
  const world = new World(first);
  for (const [name, argument, afterMs] of events) {
    EVENTS[name][2](world, argument);
    await world.settle({ afterMs });
  }
  await world.recover();
}

/** Rejects with the shortest failing sequence that it can find, and the seed that leads to it. */
export function simulate({ seed, sequences, longest = 100 }) {
  const events = fc.array(event, { maxLength: longest, size: "max" });
  return fc.assert(fc.asyncProperty(config, events, play), { seed, numRuns: sequences, includeErrorInReport: true });
}
