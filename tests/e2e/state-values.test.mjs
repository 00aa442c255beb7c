// What state does in one language: its types, and calls that nobody waits for.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { run, setUp, start } from "../support/agent.mjs";
import { STATE_MODULE, setUpState } from "../support/state.mjs";
import { sleep } from "../support/wait.mjs";

const CONTRACTS = {
  "process.js": `const AsyncFunction = (async () => {}).constructor;
export default async (json, _env, secrets, { state }) => ({
  data: await new AsyncFunction("state", "secrets", JSON.parse(json).payload)(state, secrets),
});`,
  "process.py": `import json
from decimal import Decimal
def process(tx_json, env, secrets, *, context):
    return {"data": repr(eval(json.loads(tx_json)["payload"], {"Decimal": Decimal, "state": context.state}))}`,
};

/** Gives a function that runs a piece of code in the contract, and gives its result or its error. */
async function setUpCode(t, file, settings) {
  const scene = await setUp(t, { files: CONTRACTS, settings: { contract: file, ...settings } });
  const evaluate = async (code, options) => {
    const { error, result } = await scene.prime.ask(code, options);
    return error || result;
  };
  return { ...scene, evaluate };
}

describe("values of state", { concurrency: 2 }, () => {
  test("come back to a module as they were set, and as copies", async (t) => {
    const { evaluate } = await setUpCode(t, "process.js");
    await evaluate('const v = { small: 5n, list: [10n ** 30n, 1e21, -0, 0.1] }; state.set("k", v); v.small = 6n');
    const describeAll = `(await state.get("k")).list.pop();
      const { small, list } = await state.get("k");
      return [small, ...list].map((item) => typeof item + " " + (Object.is(item, -0) ? "-0" : item))`;
    const expected = ["bigint 5", `bigint ${10n ** 30n}`, "number 1e+21", "number -0", "number 0.1"];
    assert.deepEqual([await evaluate(describeAll), await evaluate(describeAll)], [expected, expected]);
  });

  test("that would not come back throw at the call, with their path and type", async (t) => {
    const { evaluate } = await setUpCode(t, "process.js");
    const REFUSED = {
      "{ a: [new Date()] }": /value\.a\[0\] is a Date/,
      "{ m: new Map() }": /value\.m is a Map/,
      "[NaN]": /value\[0\] is NaN/,
      "{ u: undefined }": /value\.u is undefined/,
      "Promise.resolve(1)": /value is a Promise/,
    };
    for (const [code, error] of Object.entries(REFUSED))
      assert.match(await evaluate(`state.set("other", 1); state.set("k", ${code})`), error);
    assert.deepEqual(await evaluate("return state.list()"), []);
  });

  test("come back to Python as they were set, and a module reads them with every digit", async (t) => {
    const { evaluate, agent, folder, prime } = await setUpCode(t, "process.py");
    const value = "{'d': Decimal('0.10'), 'i': 1000000000000000000000000000000, 'f': 1.0}";
    await evaluate(`state.set("k", ${value})`);
    assert.equal(await evaluate('state.get("k"), state.get("none", 3)'), `(${value}, 3)`);
    assert.match(await evaluate('state.set("k", {"a": (1,)})'), /value\.a is of type tuple/);
    assert.match(await evaluate('state.set("k", {1: 2})'), /has a key of type int/);
    await agent.stop();
    start(t, folder.configure(prime.address, { contract: "process.js" }));
    assert.equal(await evaluate('return String((await state.get("k")).i + 1n)'), `${10n ** 30n + 1n}`);
  });

  test("a Python function whose fourth parameter has another name keeps its default", async (t) => {
    const files = { "process.py": 'def process(tx, env, secrets, fee=3):\n    return {"data": fee}' };
    assert.equal((await (await setUp(t, { files })).prime.ask()).result, 3);
  });

  test("a write that is not awaited counts in its turn, and one that is refused fails the transaction", async (t) => {
    const { evaluate } = await setUpCode(t, "process.js");
    const slow = evaluate('await new Promise((done) => setTimeout(done, 300)); await state.set("k", "first")');
    await Promise.all([slow, evaluate('state.set("k", "second")')]);
    assert.match(await evaluate('for (let n = 0; n < 9; n++) state.set("k" + n, "x".repeat(1e6))'), /limit of 8 MiB/);
    assert.deepEqual(await evaluate("return state.list()"), [{ key: "k", value: "second" }]);
  });

  test("calls that follow from one that is not awaited count too, and an error that nothing handles fails it", async (t) => {
    const { evaluate, agent } = await setUpCode(t, "process.js");
    const credit = '["a", "b"].forEach(async (key) => state.set(key, ((await state.get(key)) ?? 0) + 1))';
    await Promise.all(Array.from({ length: 30 }, () => evaluate(credit)));
    assert.match(await evaluate('state.set("a", 0); (async () => state.set("b", new Date()))()'), /is a Date/);
    const tooMany = 'for (let n = 0; n < 9; n++) state.set("k" + n, "x".repeat(1e6)).then(() => {})';
    assert.match(await evaluate(tooMany), /limit of 8 MiB/);
    assert.deepEqual(await evaluate('return [await state.get("a"), await state.get("b")]'), [30, 30]);
    assert.doesNotMatch(agent.output, /restarting/);
  });

  test("a Python task that is not awaited may finish its calls, and fails the transaction if one is refused", async (t) => {
    const code = `import asyncio, json
async def credit(state, amount):
    await state.set("n", await state.get("n", 0) + amount if amount else (1,))
async def process(tx_json, env, secrets, context):
    await context.state.set("debits", await context.state.get("debits", 0) + 1)
    asyncio.create_task(credit(context.state, json.loads(tx_json)["payload"]))
    return {"data": 1}`;
    const { prime, folder } = await setUp(t, { files: { "process.py": code } });
    const answers = await Promise.all([1, 1, 0, 1].map((amount) => prime.ask(amount)));
    assert.deepEqual(
      answers.map(({ error }) => /tuple/.test(error)),
      [false, false, true, false],
    );
    assert.equal((await run(t, folder, ["state", "list"])).stdout, "debits  3\nn  3\n");
  });

  test("a success that the agent has to fail writes nothing, even for the transaction right behind it", async (t) => {
    const { evaluate } = await setUpCode(t, "process.js", { max_response_bytes: 2000, secret_in_result: "block" });
    const secrets = { SC_SECRET_A: "token-123456" };
    const count = 'const n = ((await state.get("n")) ?? 0) + 1; await state.set("n", n);';
    await evaluate(`${count} return n`, { secrets });
    const endings = ["n", '"x".repeat(3000)', "n", "secrets.SC_SECRET_A", "n"];
    const answers = await Promise.all(endings.map((ending) => evaluate(`${count} return ${ending}`, { secrets })));
    assert.deepEqual([answers[0], answers[2], answers[4]], [2, 3, 4]);
  });

  test("that hold a secret draw a warning, or throw under secret_in_result: block", async (t) => {
    const store = ['await state.set("k", [secrets.SC_SECRET_A])', { secrets: { SC_SECRET_A: "token-123456" } }];
    const warning = await setUpCode(t, "process.js");
    assert.equal(await warning.evaluate(...store), null);
    await warning.agent.says(/a write to state holds the value of SC_SECRET_A/);
    assert.doesNotMatch(warning.agent.output, /token-123456/);
    const blocking = await setUpCode(t, "process.js", { secret_in_result: "block" });
    assert.match(await blocking.evaluate(...store), /SC_SECRET_A.*blocked by secret_in_result/);
    assert.equal(
      await blocking.evaluate('await state.set("k", 21234567n)', { secrets: { SC_SECRET_PIN: "123456" } }),
      null,
    );
  });

  test("a stop abandons an attempt that waits for a job which will not run, and both are applied once later", async (t) => {
    const { submit, answerTo, agent, folder, prime } = await setUpState(t, STATE_MODULE, { order_by: "payload.key" });
    const ids = [
      submit(
        [
          ["until", "go"],
          ["add", "a", 1],
        ],
        { key: "a" },
      ),
      submit([["add", "a", 1]], { key: "a" }),
      submit([["add", "a", 1]]),
    ];
    await folder.started(ids[2]);
    await sleep(200);
    const exited = agent.stop();
    await agent.says(/left unanswered/);
    folder.write("go");
    assert.deepEqual([await exited, prime.answers.length], [0, 1]);
    start(t, folder);
    assert.deepEqual(await Promise.all(ids.map(answerTo)), [[null, 1], [2], [3]]);
    assert.equal((await run(t, folder, ["state", "get", "a"])).stdout, "3\n");
  });

  test("are in order of arrival across several contract_processes", async (t) => {
    const { submit, answerTo, folder } = await setUpState(t, STATE_MODULE, { contract_processes: 3, num_workers: 6 });
    const ids = Array.from({ length: 300 }, (_, index) =>
      submit([
        ["sleep", index % 3],
        ["add", "n", 1],
      ]),
    );
    assert.deepEqual(
      (await Promise.all(ids.map(answerTo))).map(([, n]) => n),
      ids.map((_, index) => index + 1),
    );
    assert.deepEqual([folder.starts.length, new Set(folder.notes.map(([, , pid]) => pid)).size], [300, 3]);
  });
});
