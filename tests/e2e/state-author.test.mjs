// Scratch state in invoke, test, dev and replay.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { Folder, ROOT, run, start } from "../support/agent.mjs";
import { startDev } from "../support/dev.mjs";
import { transactionJson } from "../support/prime.mjs";
import { payloadOf, STATE_MODULE, setUpState } from "../support/state.mjs";

const SEED = '{"key":"n","value":40}\n';
const add = (amount) => payloadOf([["add", "n", amount]]);
const newFolder = (files) => new Folder({ ...STATE_MODULE.files, seed: SEED, ...files }).configure("127.0.0.1:1");

describe("scratch state", { concurrency: 2 }, () => {
  test("invoke starts empty or from an export, shows its writes, and leaves the real state alone", async (t) => {
    const { ask, folder } = await setUpState(t);
    await ask([["set", "n", 1000]]);
    folder.write("seed", SEED);
    const invoke = (...flags) => run(t, folder, ["invoke", "-", ...flags], { input: JSON.stringify(add(2)) });
    assert.match((await invoke()).stdout, /writes:\n {2}"n": \(nothing\) → 2/);
    const { result, writes } = JSON.parse((await invoke("--state", "seed", "--json")).stdout);
    assert.deepEqual([result, writes], [[42], [{ key: "n", before: 40, after: 42 }]]);
    assert.deepEqual(await ask([["get", "n"]]), [1000]);
  });

  test("in tests.yaml it carries from case to case, and is set and checked by key", async (t) => {
    const folder = newFolder({
      "tests.yaml": `
state: { other: 1, constructor: 2 }
cases:
  - { name: seeded, input: { calls: [[add, n, 1]] }, expect: { state: { n: 41, other: 1, constructor: 2, none: null } } }
  - { name: carried, input: { calls: [[add, n, 1]] }, expect: { result: [42] } }
  - { name: set, state: { n: 7, other: null }, input: { calls: [[add, n, 1]] }, expect: { state: { n: 8, other: null, constructor: 2 } } }
  - { name: typed, state: { n: !bigint 7 }, input: { calls: [[add, n, 1]] }, expect: { error: BigInt } }
  - { name: emptied, state: {}, input: { calls: [[get, n]] }, expect: { result: [null], state: {} } }
  - { name: wrong, input: { calls: [[add, n, 1]] }, expect: { state: { n: 2 } } }
  - { name: not empty, input: { calls: [] }, expect: { state: {} } }`,
    });
    const { cases } = JSON.parse((await run(t, folder, ["test", "--state", "seed", "--json"])).stdout);
    assert.deepEqual(
      cases.map(({ failure }) => failure.replace(/\s+/g, " ")),
      [...Array(5).fill(""), "state.n expected: 2 got: 1", "state.n expected: (nothing) got: 1"],
    );
    folder.write(
      "tests.yaml",
      `cases:\n  - name: a\n    input: 1\n    expect: { error: true }\n    state:\n      "": 1`,
    );
    assert.match((await run(t, folder, ["test"])).stderr, /^tests.yaml:6: the key is empty/);
  });

  for (const flags of [[], ["--context", "python"]]) {
    test(`the example ledger passes its tests ${flags.join(" ")}`, async (t) => {
      const args = ["test", "--config", `${ROOT}examples/ledger/config.yaml`, ...flags];
      assert.match((await run(t, new Folder(), args)).stdout, /5 passed, 0 failed/);
    });
  }

  test("in dev it survives a reload, applies a transaction once, and can be reset", async (t) => {
    const folder = newFolder();
    const { dev, send, post } = await startDev(t, folder, "--state", "seed");
    const whole = transactionJson("same", add(1));
    assert.deepEqual([(await send(whole)).result, (await send(add(1))).result], [[41], [42]]);
    folder.write("process.js", `${folder.read("process.js")}\n`);
    await dev.says(/reloaded/);
    assert.deepEqual([(await send(whole)).result, (await send(add(1))).result], [[41], [43]]);
    assert.equal((await post("/state/reset")).status, 200);
    assert.deepEqual([(await send(add(5))).result, (await send(whole)).result], [[45], [46]]);
    assert.equal(folder.read(".agent/journal.db"), "");
  });

  test("replay starts from the state before its first record, follows imports, and reports other writes", async (t) => {
    const { ask, agent, folder } = await setUpState(t);
    await ask([["add", "n", 1]]);
    await ask([["add", "n", 2]]);
    await agent.stop();
    folder.write("seed", SEED);
    await run(t, folder, ["state", "import", "seed"]);
    start(t, folder);
    await ask([
      ["add", "n", 3],
      ["fill", "text", 2],
    ]);
    const replay = async (...flags) => (await run(t, folder, ["replay", ...flags])).stdout;
    assert.match(await replay(), /3 replayed, 0 different, 1 skipped/);
    const { hash } = JSON.parse((await run(t, folder, ["journal", "show", "tx-1", "--json"])).stdout);
    assert.match(await replay("--assume-valid", hash), /2 replayed, 0 different, 2 skipped/);

    folder.write("process.js", folder.read("process.js").replace('"x".repeat', '"y".repeat'));
    assert.match(await replay(), /tx-3 .* differs\n {2}writes.text\n +was: "xx"\n +now: "yy"\n3 replayed, 1 different/);
    assert.match(await replay("--ignore", "writes.text"), /0 different/);
    assert.deepEqual(
      await ask([
        ["get", "n"],
        ["get", "text"],
      ]),
      [43, "xx"],
    );
  });
});
