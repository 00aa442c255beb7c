// `agent state`, and what the journal's commands say of state.
import assert from "node:assert/strict";
import { cpSync, readFileSync } from "node:fs";
import { describe, test } from "node:test";
import { Folder, httpOf, run, start } from "../support/agent.mjs";
import { fixture } from "../support/prime.mjs";
import { runSql } from "../support/sql.mjs";
import { STATE_MODULE, setUpState } from "../support/state.mjs";

const linesOf = ({ stdout }) =>
  stdout
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line));
const idleFolder = (files) => new Folder({ ...STATE_MODULE.files, ...files }).configure("127.0.0.1:1");

/** A running agent whose journal has tx-1 to tx-4. */
async function setUpHistory(t, settings) {
  const scene = await setUpState(t, STATE_MODULE, settings);
  await scene.ask([
    ["set", "a", 1],
    ["set", "b/1", { n: null }],
  ]);
  await scene.ask([
    ["add", "a", 10],
    ["delete", "b/1"],
    ["set", "b/2", "x"],
  ]);
  await scene.ask([["set", "a", 99]], { error: "refused" });
  await scene.ask([["add", "a", 100]]);
  return { ...scene, command: (...args) => run(t, scene.folder, args) };
}

describe("the commands for state", { concurrency: 2 }, () => {
  test("read it beside a running agent, as it is and as of any record", async (t) => {
    const { command } = await setUpHistory(t);
    const state = (...args) => command("state", ...args);
    assert.equal((await state("get", "a", "--json")).stdout, "111\n");
    assert.equal((await state("get", "a", "--at", "tx-3")).stdout, "11\n");
    assert.equal((await state("list")).stdout, 'a  111\nb/2  "x"\n');
    assert.deepEqual(linesOf(await state("list", "b/", "--at", "tx-1", "--json")), [
      { key: "b/1", value: { n: null } },
    ]);
    const page = await state("list", "--limit", "1");
    assert.deepEqual([page.stdout, /the first 1/.test(page.stderr)], ["a  111\n", true]);
    assert.deepEqual(
      linesOf(await state("history", "a", "--json")).map(({ transaction_id, before, after }) => [
        transaction_id,
        before,
        after,
      ]),
      [
        ["tx-1", undefined, 1],
        ["tx-2", 1, 11],
        ["tx-4", 11, 111],
      ],
    );
    const [missing, unknown] = [await state("get", "b/1"), await state("get", "a", "--at", "tx-9")];
    assert.deepEqual([missing.status, missing.stdout, unknown.status], [1, "", 1]);
    assert.match(unknown.stderr, /no transaction tx-9/);
  });

  test("show writes in the journal, and keys and bytes in the status and the metrics", async (t) => {
    const { command, agent } = await setUpHistory(t, { http_listen: "127.0.0.1:0" });
    assert.match((await command("journal", "show", "tx-2")).stdout, /"a": 1 → 11\n.*"b\/1": {"n":null} → \(deleted\)/);
    assert.deepEqual(
      linesOf(await command("journal", "export"))
        .slice(2)
        .map(({ writes }) => writes),
      [[], [{ key: "a", before: 11, after: 111 }]],
    );
    const { keys, bytes } = JSON.parse((await command("status", "--json")).stdout).state;
    assert.deepEqual([keys, bytes], [2, 10]);
    assert.match(await (await (await httpOf(agent))("/metrics")).text(), /^prime_agent_state_keys 2$/m);
  });

  const TAMPERINGS = {
    "a changed value": ["UPDATE entries SET value = '112' WHERE value = '111'", /key "a" does not hold what record 4/],
    "a key that was put back": ["INSERT INTO entries VALUES (1, CAST('b/1' AS BLOB), '1')", /key "b\/1"/],
    "a key that no record wrote": ["INSERT INTO entries VALUES (1, CAST('z' AS BLOB), '1')", /outside any record/],
    "a changed write": [
      "UPDATE records SET writes = replace(writes, '111', '112')",
      /record 4 .* does not match its hash/,
    ],
  };
  for (const [name, [sql, verdict]] of Object.entries(TAMPERINGS)) {
    test(`verify finds ${name}`, async (t) => {
      const { command, agent, folder } = await setUpHistory(t);
      assert.match((await command("journal", "verify")).stdout, /3 keys of the state agree/);
      await agent.stop();
      runSql(folder.at(".agent/journal.db"), sql);
      const { status, stdout } = await command("journal", "verify");
      assert.deepEqual([status, verdict.test(stdout)], [1, true], stdout);
    });
  }

  test("import and export lose nothing, and the terminal gets keys as text", async (t) => {
    const lines = [
      '{"key":"\\u0000\\u001b[2J\\n","value":{"2":1.10,"1":[123456789012345678901234567890]},"types":{"2":"decimal"}}',
      '{"key":"__proto__","value":5,"types":"bigint"}',
      '{"key":"😀","value":"\\ud800"}',
    ];
    const folder = idleFolder({ file: Buffer.from(`\uFEFF${lines.join("\r\n\r\n")}`, "utf16le") });
    assert.match((await run(t, folder, ["state", "import", "file"])).stdout, /^3 keys added/);
    assert.equal((await run(t, folder, ["state", "export"])).stdout, `${lines.join("\n")}\n`);
    assert.match((await run(t, folder, ["state", "list"])).stdout, /^\\u0000\\u001b\[2J\\n {2}{/);
    assert.match((await run(t, folder, ["journal", "list"])).stdout, /state-import-/);
    assert.equal((await run(t, folder, ["journal", "verify"])).status, 0);
  });

  test("an import needs a stopped agent, leaves the other keys, and is seen by the next transaction", async (t) => {
    const { command, agent, folder, ask } = await setUpHistory(t);
    const many = Array.from({ length: 25_000 }, (_, index) => `{"key":"k${index}","value":${index}}\n`);
    folder.write("file", `{"key":"a","value":5}\n${many.join("")}`);
    assert.match((await command("state", "import", "file")).stderr, /another agent is using/);
    await agent.stop();
    assert.match((await command("state", "import", "file")).stdout, /^25000 keys added, 1 replaced/);
    start(t, folder);
    assert.deepEqual(
      await ask([
        ["add", "a", 1],
        ["get", "b/2"],
        ["get", "k24999"],
      ]),
      [6, "x", 24_999],
    );
    assert.equal((await command("state", "export", "--at", "tx-4")).stdout.split("\n").length, 3);
    assert.equal((await command("journal", "verify")).status, 0);
  });

  test("a bad line of an import is named, and nothing is imported", async (t) => {
    const folder = idleFolder({ file: '{"key":"kept","value":1}' });
    await run(t, folder, ["state", "import", "file"]);
    const BAD_LINES = [
      ['{"key":"b","value":1', /not a whole JSON object/],
      ['{"key":"b"}', /"value" is missing/],
      ['{"key":7,"value":1}', /key must be a string/],
      ['{"key":"a","value":2}', /"a" stands on an earlier line/],
      ['{"key":"b","value":1,"tpyes":"bigint"}', /"tpyes" does not belong/],
      ['{"key":"b","value":1,"types":"date"}', /"types" must be/],
      ['{"key":"b","value":"70","types":"bigint"}', /"types" must be/],
      ['{"key":"b","value":[1.5],"types":{"0":"bigint"}}', /"types" must be/],
      [`{"key":"b","value":"${"x".repeat(1 << 20)}"}`, /limit of 1 MiB/],
      ['{"key":"caf\xe9","value":1}', /not UTF-8/],
    ];
    for (const [line, reason] of BAD_LINES) {
      folder.write("file", Buffer.from(`{"key":"a","value":1}\n${line}\n`, "latin1"));
      const { status, stderr } = await run(t, folder, ["state", "import", "file"]);
      assert.deepEqual([status !== 0, stderr.startsWith("file:2: "), reason.test(stderr)], [true, true, true], stderr);
    }
    assert.equal((await run(t, folder, ["state", "list"])).stdout, "kept  1\n");
  });

  test("a journal of format 1 has an empty state, and stays as it is", async (t) => {
    const folder = idleFolder();
    cpSync(fixture("journal-v1.db"), folder.at(".agent/journal.db"));
    for (const args of [["export"], ["list"], ["history", "a"]]) {
      const { status, stdout } = await run(t, folder, ["state", ...args]);
      assert.deepEqual([status, stdout], [0, ""]);
    }
    assert.deepEqual(readFileSync(folder.at(".agent/journal.db")), readFileSync(fixture("journal-v1.db")));
  });

  test("pruning keeps the state, and a transaction whose record is gone is not applied again", async (t) => {
    const { ask, submit, answerTo, prime, folder } = await setUpState(t, STATE_MODULE, { journal_max_mb: 1 });
    const first = () =>
      submit(
        [
          ["add", "n", 1],
          ["fill", "large", 1_000_000],
        ],
        {},
        { id: "first" },
      );
    await answerTo(first());
    for (let count = 0; count < 200; count++) submit([["add", "n", 1]], { padding: "x".repeat(20_000) });
    await prime.drained();
    await ask([]);
    assert.match(await answerTo(first()), /was applied.*pruned/);
    assert.deepEqual(await ask([["get", "n"]]), [201]);
    assert.match((await run(t, folder, ["state", "history", "large"])).stderr, /were pruned/);
    assert.equal((await run(t, folder, ["journal", "verify"])).status, 0);
  });
});
