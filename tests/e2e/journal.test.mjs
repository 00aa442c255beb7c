import assert from "node:assert/strict";
import { copyFileSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { describe, test } from "node:test";
import { Folder, PUPPET, run, setUp, start } from "../support/agent.mjs";
import { fixture, Prime, transactionJson } from "../support/prime.mjs";
import { runSql } from "../support/sql.mjs";
import { until } from "../support/wait.mjs";

const jsonLines = ({ stdout }) =>
  stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));

/** A folder whose journal is the committed version 1 file, after `change` has had its way with the bytes. */
function withVersion1(address, change = () => {}) {
  const folder = new Folder({ ...PUPPET, ".agent/journal.db": "" }).configure(address);
  copyFileSync(fixture("journal-v1.db"), folder.at(".agent/journal.db"));
  const bytes = readFileSync(folder.at(".agent/journal.db"));
  change(bytes);
  writeFileSync(folder.at(".agent/journal.db"), bytes);
  return { folder, bytes };
}

describe("the journal", { concurrency: 3 }, () => {
  test("answers a re-delivery byte for byte after kill -9, without waiting for a worker", async (t) => {
    const { prime, folder, agent } = await setUp(t, { settings: { num_workers: 1 } });
    const payload = { log: "é😀\0 logs" };
    const first = await prime.ask(payload, { id: "paid" });
    await agent.stop("SIGKILL");
    start(t, folder);
    await folder.started(prime.submit({ until: "never" }, { id: "blocker" }));
    const json = JSON.stringify({ proof: {}, payload, header: { block_id: "77", txn_id: "paid" }, version: "1" });
    assert.deepEqual(await prime.ask({}, { id: "paid", json }), first);
    assert.deepEqual(folder.starts, ["paid", "blocker"]);
    for (const name of ["", ...readdirSync(folder.at(".agent"))])
      assert.equal(statSync(folder.at(`.agent/${name}`)).mode & 0o77, 0);
  });

  test("runs a failure again, and runs other content under a known id with a warning", async (t) => {
    const { prime, folder, agent } = await setUp(t);
    for (const payload of [{ act: "fail" }, { act: "fail" }]) await prime.ask(payload, { id: "bad" });
    const deliver = (n) =>
      prime.ask({}, { id: "same", json: transactionJson("same", { n: 0 }).replace('"n":0', `"n":${n}`) });
    const [one, two, oneAgain] = [
      await deliver("9007199254740992"),
      await deliver("9007199254740993"),
      await deliver("9007199254740992"),
    ];
    assert.deepEqual(
      [folder.starts, oneAgain.resultJson, one.resultJson === two.resultJson],
      [["bad", "bad", "same", "same"], one.resultJson, false],
    );
    await agent.says(/came before with other content/);
  });

  test("keeps entries to their chain and contract", async (t) => {
    const { prime, folder, agent } = await setUp(t);
    await prime.ask({}, { id: "shared" });
    await agent.stop();
    start(t, folder.configure(prime.address, { smart_contract_id: "another" }));
    await prime.ask({}, { id: "shared" });
    assert.deepEqual(folder.starts, ["shared", "shared"]);
  });

  test("when off writes nothing, and still answers a lost answer from memory", async (t) => {
    const { prime, folder } = await setUp(t, { settings: { journal: false } });
    prime.losing = true;
    const id = prime.submit();
    await until(() => prime.answers.length === 1);
    prime.losing = false;
    prime.endStream(14);
    assert.deepEqual(await prime.answerTo(id), prime.answers[0]);
    assert.deepEqual([folder.starts, existsSync(folder.at(".agent"))], [[id], false]);
  });

  test("refuses a second agent before it dials, and lets readers in", async (t) => {
    const { prime, folder } = await setUp(t);
    await prime.ask();
    const second = await run(t, folder, []);
    assert.deepEqual([second.status, prime.streams.length], [1, 1]);
    assert.match(second.stderr, /another agent is using/);
    assert.match((await run(t, folder, ["journal", "list"])).stdout, /tx-1 .* ok/);
  });

  test("of version 1 opens, verifies and answers", async (t) => {
    const prime = await Prime.start(t);
    const { folder } = withVersion1(prime.address);
    start(t, folder);
    const secrets = { SC_SECRET_TOKEN: "fixture-secret" };
    assert.equal((await prime.ask({ act: "echo", data: "first" }, { id: "one" })).result, "first");
    assert.equal(
      (await prime.ask({ act: "echo", data: "fixture-secret" }, { id: "three", secrets })).result,
      "fixture-secret",
    );
    await prime.ask({}, { id: "new" });
    assert.deepEqual(
      [folder.starts, jsonLines(await run(t, folder, ["journal", "verify", "--json"]))[0].records],
      [["new"], 4],
    );
  });

  const refused = {
    "of a newer version": [(bytes) => bytes.writeUInt32BE(99, 60), /journal.db has format version 99/],
    "with a damaged header": [(bytes) => bytes.fill(7, 0, 50), /journal.db is damaged/],
    "with damaged pages": [(bytes) => bytes.fill(7, 8192), /journal.db is damaged/],
  };
  for (const [name, [change, message]] of Object.entries(refused)) {
    test(`${name} is named and left untouched`, async (t) => {
      const prime = await Prime.start(t);
      const { folder, bytes } = withVersion1(prime.address, change);
      const agent = await run(t, folder, []);
      assert.match(agent.stderr, message);
      assert.deepEqual(
        [agent.status, prime.streams.length, readFileSync(folder.at(".agent/journal.db")).equals(bytes)],
        [1, 0, true],
      );
    });
  }

  test("whose damage is met while running stops the agent, and every later start before it dials", async (t) => {
    const prime = await Prime.start(t);
    // The fourth page is the index, which a start does not read, and a delivery does once any record is in it.
    const { folder } = withVersion1(prime.address);
    runSql(folder.at(".agent/journal.db"), "UPDATE state SET indexed_through = 1");
    const bytes = readFileSync(folder.at(".agent/journal.db")).fill(7, 3 * 4096, 4 * 4096);
    writeFileSync(folder.at(".agent/journal.db"), bytes);
    prime.submit();
    for (const agent of [await run(t, folder, []), await run(t, folder, [])]) {
      assert.deepEqual([agent.status, /journal.db is damaged/.test(agent.stderr)], [1, true]);
    }
    assert.deepEqual([prime.streams.length, folder.starts], [1, []]);
    assert.ok(readFileSync(folder.at(".agent/journal.db")).equals(bytes));
  });

  test("is listed, filtered, shown and exported, and reading leaves no trace", async (t) => {
    const { folder } = withVersion1("127.0.0.1:1");
    const ids = async (...args) =>
      (await run(t, folder, ["journal", ...args, "--json"])).stdout.match(/(?<="transaction_id":")\w+/g);
    assert.deepEqual(await ids("export"), ["one", "two", "three"]);
    assert.deepEqual(await ids("list", "--failed"), ["two"]);
    assert.deepEqual(await ids("list", "--limit", "1", "--since", "2020-01-01"), ["three"]);
    assert.deepEqual(await ids("list", "--until", "2020-01-01T00:00"), null);
    assert.match(
      (await run(t, folder, ["journal", "show", "three"])).stdout,
      /succeeded in[\s\S]*\[secret\][\s\S]*TZ=UTC/,
    );
    assert.equal((await run(t, folder, ["journal", "show", "four"])).status, 1);
    assert.equal((await run(t, folder, ["journal", "list", "--since", "yesterday"])).status, 2);
    assert.deepEqual(readdirSync(folder.at(".agent")), ["journal.db"]);
  });

  test("that was edited fails verify and replay at the first bad record", async (t) => {
    const { folder } = withVersion1("127.0.0.1:1", (bytes) => bytes.write("TOLD", bytes.indexOf("told to fail")));
    const [head] = jsonLines(await run(t, folder, ["journal", "show", "three", "--json"]));
    for (const args of [
      ["journal", "verify"],
      ["replay", "--assume-valid", head.hash],
    ]) {
      const { status, output } = await run(t, folder, args);
      assert.deepEqual([status, /record 2 \(transaction two\) does not match/.test(output)], [1, true]);
    }
  });

  test("is replayed through today's contract beside a running agent", async (t) => {
    const { prime, folder } = await setUp(t);
    await prime.ask({ act: "echo", data: { total: 1 } }, { id: "steady" });
    await prime.ask({}, { id: "random" });
    const replay = (...args) => run(t, folder, ["replay", ...args]);
    const differing = await replay();
    assert.match(
      differing.stdout,
      /^Warning: .*side effects.*\nrandom \(record 2\) differs[\s\S]*result.nonce\n +was: .*\n +now: [\s\S]*2 replayed, 1 different/,
    );
    assert.match(differing.stderr, /\[#+\] 2\/2/);
    assert.deepEqual([differing.status, (await replay("--ignore", "nonce", "--ignore", "result.pid")).status], [1, 0]);
    const [{ head, records }] = jsonLines(await run(t, folder, ["journal", "verify", "--json"]));
    assert.deepEqual(jsonLines(await replay("--assume-valid", head, "--json")), [
      { replayed: 0, different: 0, skipped: 2 },
    ]);
    assert.match((await replay("--assume-valid", "abc")).stderr, /no record has the hash abc/);
    assert.deepEqual([records, prime.answers.length, prime.streams.length], [2, 2, 1]);
  });
});

describe("order_by", () => {
  test("runs equal keys one at a time across a reconnect and a host restart, and others beside them", async (t) => {
    const { prime, folder, agent } = await setUp(t, { settings: { order_by: "payload.key" } });
    for (const [id, payload] of Object.entries({
      a1: { key: "a", until: "go" },
      a2: { key: "a" },
      a3: { key: "a" },
      b1: { key: "b" },
      none: {},
    })) {
      prime.submit(payload, { id });
    }
    const { pid } = (await prime.answerTo("b1")).result;
    await prime.answerTo("none");
    prime.endStream(14);
    await until(() => prime.streams.length === 2);
    process.kill(pid, "SIGKILL");
    await until(() => folder.starts.length === 4);
    folder.write("go");
    await prime.drained();
    const notes = folder.notes.filter(([, id]) => id.startsWith("a")).map(([what, id]) => `${what} ${id}`);
    assert.deepEqual(notes, ["start a1", "start a1", "end a1", "start a2", "end a2", "start a3", "end a3"]);
    assert.match(agent.output, /no value at payload.key/);
  });
});
