// What holds of state in every kind of contract.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { start } from "../support/agent.mjs";
import { STATE_KINDS, setUpState } from "../support/state.mjs";
import { until } from "../support/wait.mjs";

const range = (length) => Array.from({ length }, (_, index) => index);

for (const [name, kind] of Object.entries(STATE_KINDS)) {
  describe(`state in a contract of the kind ${name}`, { concurrency: 2 }, () => {
    test("a transaction sees its own writes, and later ones see them after kill -9", async (t) => {
      const { ask, agent, folder } = await setUpState(t, kind);
      const value = { text: 'é "😀"\n\u0000', list: [1, -2.5, null, true], "": {} };
      assert.deepEqual(
        await ask([
          ["get", "-a b"],
          ["set", "-a b", value],
          ["get", "-a b"],
          ["set", "gone", -1],
        ]),
        [null, null, value, null],
      );
      assert.deepEqual(
        await ask([
          ["delete", "gone"],
          ["get", "gone"],
        ]),
        [null, null],
      );
      await agent.stop("SIGKILL");
      start(t, folder);
      assert.deepEqual(await ask([["list", ""]]), [[{ key: "-a b", value }]]);
    });

    test("a list is in order of UTF-8 bytes, with own writes, and can be paged", async (t) => {
      const { ask } = await setUpState(t, kind);
      await ask([
        ["set", "k/😀", 1],
        ["set", "k/b", 1],
        ["set", "k0", 1],
        ["set", "k/a", 1],
      ]);
      const calls = [
        ["set", "k/\uff5e", 2],
        ["delete", "k/a"],
        ["list", "k/"],
        ["list", "k/", "k/b", 1],
      ];
      const [, , all, page] = await ask(calls);
      assert.deepEqual(
        all.map(({ key }) => key),
        ["k/b", "k/\uff5e", "k/😀"],
      );
      assert.deepEqual(page, [{ key: "k/\uff5e", value: 2 }]);
    });

    test("a failure writes nothing, and is final once it has touched state", async (t) => {
      const { ask, folder } = await setUpState(t, kind);
      const refused = [[["add", "n", 5]], { error: "overdrawn" }, { id: "refused" }];
      assert.equal(await ask(...refused), "overdrawn");
      assert.deepEqual(await ask([["add", "n", 1]]), [1]);
      assert.equal(await ask(...refused), "overdrawn");
      assert.deepEqual(folder.starts, ["refused", "tx-1"]);
    });

    test("results are those of the order of arrival, though later transactions are ready first", async (t) => {
      const { submit, answerTo, folder } = await setUpState(t, kind, { num_workers: 4, contract_processes: 2 });
      const ids = range(8).map((index) => submit([...(index === 0 ? [["until", "go"]] : []), ["add", "n", 1]]));
      await until(() => folder.starts.length === 4, "the work before the first touch to overlap");
      folder.write("go");
      for (const [index, id] of ids.entries()) assert.equal((await answerTo(id)).at(-1), index + 1);
      assert.equal(folder.starts.length, 8);
    });

    test("waiting is outside the timeout, and a timeout releases the waiters and writes nothing", async (t) => {
      const { submit, answerTo, folder } = await setUpState(t, kind, { transaction_timeout_seconds: 3 });
      const hung = submit([
        ["add", "n", 100],
        ["until", "never"],
      ]);
      const slow = submit([
        ["add", "n", 1],
        ["sleep", 500],
      ]);
      const last = submit([["add", "n", 1]]);
      assert.match(await answerTo(hung), /timed out after 3 s/);
      assert.deepEqual([await answerTo(slow), await answerTo(last)], [[1, null], [2]]);
      assert.equal(folder.starts.length, 3);
    });

    test("a key or a value past its limit is an error that names the limit", async (t) => {
      const { ask } = await setUpState(t, kind);
      assert.deepEqual(await ask([["fill", "k".repeat(1024), 1024 * 1024 - 2]]), [null]);
      assert.match(await ask([["get", "é".repeat(513)]]), /the key is 1026 bytes, over the limit of 1 KiB/);
      assert.match(await ask([["fill", "k", 1024 * 1024 - 1]]), /1048577 bytes as JSON, over the limit of 1 MiB/);
      assert.match(await ask(range(9).map((index) => ["fill", `k${index}`, 1_000_000])), /over the limit of 8 MiB/);
      assert.match(await ask([["list", "", null, 1001]]), /from 1 to 1000, got 1001/);
      assert.deepEqual(await ask([["get", "k0"]]), [null]);
    });

    test("under order_by, other accounts run beside a slow one, and a key outside is an error", async (t) => {
      const { ask, submit, answerTo, folder } = await setUpState(t, kind, { order_by: ["payload.from", "payload.to"] });
      const slow = submit(
        [
          ["add", "a", 1],
          ["until", "go"],
          ["add", "b/tokens", 1],
        ],
        { from: "a", to: "b" },
      );
      const behind = submit([["get", "b/tokens"]], { from: "b/tokens" });
      assert.deepEqual(
        await ask(
          [
            ["add", "c", 1],
            ["list", "d/"],
          ],
          { from: "c", to: "d" },
        ),
        [1, []],
      );
      assert.match(await ask([["get", "cd"]], { from: "c", to: null }), /"cd" reaches outside what order_by gives/);
      assert.match(await ask([["list", "c"]], { from: "c" }), /order_by/);
      folder.write("go");
      assert.deepEqual([await answerTo(slow), await answerTo(behind)], [[1, null, 1], [1]]);
    });

    test("with the journal off, touching state is an error that names the setting", async (t) => {
      const { ask } = await setUpState(t, kind, { journal: false });
      assert.match(await ask([["get", "k"]]), /journal: false/);
    });

    test("a reload while transactions wait loses no write and repeats no run", async (t) => {
      const { submit, answerTo, folder, agent } = await setUpState(t, kind, { num_workers: 3 });
      const ids = range(6).map((index) => submit([...(index === 0 ? [["until", "go"]] : []), ["add", "n", 1]]));
      await until(() => folder.starts.length === 3, "three starts");
      agent.child.kill("SIGHUP");
      await sleep(500);
      folder.write("go");
      for (const [index, id] of ids.entries()) assert.equal((await answerTo(id)).at(-1), index + 1);
      await agent.says(/reloaded/);
      assert.equal(folder.starts.length, 6);
    });

    if (kind.isScript) return;

    test("when a host dies under waiters, each is applied once and in order", async (t) => {
      const { submit, answerTo, folder, ask } = await setUpState(t, kind, { num_workers: 3 });
      const first = submit([
        ["add", "n", 1],
        ["until", "go"],
        ["crash", "crashed"],
      ]);
      const ids = range(5).map(() => submit([["add", "n", 1]]));
      await until(() => folder.starts.length === 3, "three starts");
      folder.write("go");
      assert.equal((await answerTo(first))[0], 1);
      for (const [index, id] of ids.entries()) assert.deepEqual(await answerTo(id), [index + 2]);
      assert.deepEqual(await ask([["get", "n"]]), [6]);
    });

    test("an endless loop with waiters behind it fails alone", async (t) => {
      const { submit, answerTo, folder } = await setUpState(t, kind, { transaction_timeout_seconds: 1 });
      const endless = submit([["add", "n", 100], ["until", "go"], ["loop"]]);
      const ids = range(2).map(() => submit([["add", "n", 1]]));
      await until(() => folder.starts.length >= 3, "three starts");
      folder.write("go");
      assert.match(await answerTo(endless), /timed out/);
      for (const [index, id] of ids.entries()) assert.deepEqual(await answerTo(id), [index + 1]);
    });
  });
}
