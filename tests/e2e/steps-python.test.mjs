// Steps among Python's tasks and threads.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { setUpSteps } from "../support/steps.mjs";

const HEAD = `import asyncio, concurrent.futures, threading, time
def charge(key):
    with open("runs.log", "a") as log: log.write(f"act charge {key}\\n")
    time.sleep(0.2)
    return "paid"
async def refuse(key):
    await asyncio.sleep(0.05)
    raise ConnectionError("503")
`;
const setUpPython = (t, body) => setUpSteps(t, { files: { "process.py": HEAD + body } });

describe("a step in Python", { concurrency: 2 }, () => {
  test("is stored although the task that awaits it is cancelled", async (t) => {
    const { prime, acts } = await setUpPython(
      t,
      `async def process(tx, env, secrets, context):
    charging = asyncio.ensure_future(context.step("charge", lambda key: asyncio.to_thread(charge, key)))
    try:
        if context.attempt < 3: await context.step("ship", refuse)
    except ConnectionError:
        charging.cancel()
        raise RuntimeError("one of several failed")
    return {"data": await charging}\n`,
    );
    const { result, logs } = await prime.ask();
    assert.deepEqual([result, acts()], ["paid", ["charge"]]);
    assert.match(logs, /one of several failed \(after the step "ship" failed: ConnectionError: 503\)/);
  });

  test("runs although it is not awaited, and its error fails the transaction", async (t) => {
    const { prime, acts } = await setUpPython(
      t,
      `async def process(tx, env, secrets, context):
    context.step("charge", refuse if "refuse" in tx else charge)
    return {"data": 1}\n`,
    );
    assert.deepEqual([(await prime.ask()).error, acts()], ["", ["charge"]]);
    assert.equal((await prime.ask("refuse")).error, "failed after 3 attempts: ConnectionError: 503");
  });

  test("may not use state from a thread of its action, and may from the same pool afterwards", async (t) => {
    const { prime } = await setUpPython(
      t,
      `pool = concurrent.futures.ThreadPoolExecutor(1)
def process(tx, env, secrets, context):
    refusals = []
    def write():
        try: context.state.set("a", 1)
        except RuntimeError as error: refusals.append("inside the action" in str(error))
    def action(key):
        pool.submit(write).result()
        thread = threading.Thread(target=write)
        thread.start(); thread.join()
    context.step("outer", action)
    pool.submit(write).result()
    return {"data": [refusals, context.state.get("a")]}\n`,
    );
    assert.deepEqual((await prime.ask()).result, [[true, true], 1]);
  });
});
