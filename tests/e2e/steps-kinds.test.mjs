// What holds of steps and retries in every kind of contract.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { run, start } from "../support/agent.mjs";
import { STEP_KINDS, setUpSteps } from "../support/steps.mjs";
import { sleep } from "../support/wait.mjs";

const BOTH = { steps: "charge ship" };

for (const [name, kind] of Object.entries(STEP_KINDS)) {
  describe(`steps in a contract of the kind ${name}`, { concurrency: 2 }, () => {
    test("a retry calls only the action that failed, with the same key", async (t) => {
      const { prime, folder, acts, keysOf } = await setUpSteps(t, kind);
      folder.write("ship", "fail");
      const { error, result, logs } = await prime.ask(BOTH);
      assert.deepEqual([error, acts(), folder.starts.length], ["", ["charge", "ship", "ship"], 2]);
      assert.match(result.join(), /^charge by \d+,ship by \d+$/);
      assert.match(logs, /^attempt 1 failed: .*ship is down/);
      await prime.ask(BOTH);
      assert.equal(new Set([...keysOf("charge"), ...keysOf("ship")]).size, 4);
      assert.match(keysOf("ship")[0], /^[\da-f]{8}-[\da-f]{4}-8[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/);
    });

    test("a stored step outlives kill -9, and the one that was running keeps its key", async (t) => {
      const { prime, folder, agent, acts, acted, keysOf } = await setUpSteps(t, kind, { max_attempts: 1 });
      folder.write("ship", "hold");
      const id = prime.submit(BOTH);
      await acted("ship");
      const [, stored] = /step "charge": "(.*)"/.exec((await run(t, folder, ["journal", "show", id])).stdout);
      await agent.stop("SIGKILL");
      await sleep(200);
      folder.write("ship");
      start(t, folder);
      assert.equal((await prime.answerTo(id)).result[0], stored);
      assert.deepEqual([acts(), new Set(keysOf("ship")).size], [["charge", "ship", "ship"], 1]);
    });

    test("the last failure says how many attempts were made, and its re-delivery keeps the steps", async (t) => {
      const { prime, folder, acts } = await setUpSteps(t, kind);
      folder.write("ship", "always fail");
      const { error, logs } = await prime.ask(BOTH, { id: "a" });
      assert.match(error, /^failed after 3 attempts: .*ship is down/);
      assert.equal(logs.match(/^attempt \d failed: .*ship is down/gm).length, 3);
      folder.write("ship");
      assert.equal((await prime.ask(BOTH, { id: "a" })).error, "");
      assert.deepEqual(acts(), ["charge", ...Array(4).fill("ship")]);
    });

    test("an error that the contract returns is not retried, and one that it throws is not by default", async (t) => {
      const returning = await setUpSteps(t, kind);
      assert.equal((await returning.prime.ask({ ...BOTH, mode: "refuse" })).error, "refused");
      const throwing = await setUpSteps(t, kind, { max_attempts: undefined });
      throwing.folder.write("ship", "fail");
      assert.match((await throwing.prime.ask(BOTH)).error, /^(\w+: )?ship is down$/);
      assert.deepEqual([returning.folder.starts.length, throwing.folder.starts.length], [1, 1]);
    });

    test("steps run side by side, and one that outlasts another's failure is still stored", async (t) => {
      const { prime, folder, acts, acted } = await setUpSteps(t, kind);
      for (const step of ["slow", "quick"]) folder.write(step, "hold");
      const id = prime.submit({ steps: "quick slow", mode: "together" });
      await Promise.all([acted("slow"), acted("quick")]);
      folder.write("quick", "fail");
      await sleep(400);
      assert.equal(folder.starts.length, 1);
      folder.write("slow");
      assert.equal((await prime.answerTo(id)).error, "");
      assert.deepEqual(acts().sort(), ["quick", "quick", "slow"]);
    });

    test("a name is used once, unless its action threw", async (t) => {
      const { prime, folder } = await setUpSteps(t, kind, { max_attempts: 1 });
      assert.match((await prime.ask({ steps: "pay pay" })).error, /"pay" is used twice.*"pay\/2"/);
      folder.write("pay", "fail");
      assert.equal((await prime.ask({ steps: "pay", mode: "again" })).error, "");
    });

    test("an action may use neither state nor a step", async (t) => {
      const { prime, acts } = await setUpSteps(t, kind, { max_attempts: 1 });
      assert.match((await prime.ask({ steps: "a", mode: "nested" })).error, /step cannot be used inside .*"outer"/);
      assert.match(
        (await prime.ask({ steps: "a", mode: "state inside" })).error,
        /state cannot be used inside .*"outer"/,
      );
      assert.deepEqual(acts(), []);
    });

    test("a value that cannot be stored fails the job for good, even if the error is caught", async (t) => {
      const { prime, folder, acts } = await setUpSteps(t, kind);
      for (let deliveries = 0; deliveries < 2; deliveries++) {
        const { error } = await prime.ask({ steps: "next", mode: "unstorable" }, { id: "a" });
        assert.match(error, /"outer" has run, but its value cannot be stored.*(Date|date|UTF-8)/);
      }
      assert.deepEqual([folder.starts.length, acts()], [1, []]);
    });

    test("a timeout is retried, and keeps what was stored before it", async (t) => {
      const { prime, folder, agent, acts } = await setUpSteps(t, kind, {
        transaction_timeout_seconds: 3,
        retry_delay_seconds: 0.3,
      });
      folder.write("ship", "hold");
      const id = prime.submit(BOTH);
      await agent.says(/attempt 1 failed: the contract timed out/);
      folder.write("ship");
      assert.deepEqual([(await prime.answerTo(id)).error, acts()], ["", ["charge", "ship", "ship"]]);
    });

    test("replay gives the stored values, and reports a step that has none without calling it", async (t) => {
      const { prime, folder, acts } = await setUpSteps(t, kind);
      folder.write("ship", "fail");
      await prime.ask(BOTH);
      assert.match((await run(t, folder, ["replay"])).stdout, /1 replayed, 0 different/);
      folder.write("ship", "always fail");
      await prime.ask(BOTH);
      const before = acts();
      assert.match(
        (await run(t, folder, ["replay"])).stdout,
        /steps\.ship\n.*no stored value[\s\S]*2 replayed, 1 different/,
      );
      assert.deepEqual(acts(), before);
    });

    test("tests.yaml gives values in place of the calls, and its retries do not rest", async (t) => {
      const { folder, acts } = await setUpSteps(t, kind, { retry_delay_seconds: 600, max_retry_delay_seconds: 600 });
      folder.write("ship", "fail");
      const expect = { logs: "attempt 1 failed" };
      const cases = [
        { name: "given", input: BOTH, steps: { charge: "c", ship: "s" }, expect: { result: ["c", "s"] } },
        { name: "retried", input: BOTH, steps: { charge: "c" }, expect },
      ];
      folder.write("tests.yaml", JSON.stringify({ cases }));
      assert.match((await run(t, folder, ["test"])).stdout, /2 passed, 0 failed/);
      assert.deepEqual(acts(), ["ship", "ship"]);
    });
  });
}

test("a script's step is stored although its command leaves a process behind", async (t) => {
  const script = `#!/bin/bash\n"$PRIME_AGENT" step a -- bash -c 'sleep 600 & echo "{\\"data\\": 1}"'\n`;
  const { prime } = await setUpSteps(t, { files: { "process.sh": script } }, { transaction_timeout_seconds: 20 });
  const { error, logs } = await prime.ask();
  assert.deepEqual([error, /left a process behind/.test(logs)], ["", true]);
});
