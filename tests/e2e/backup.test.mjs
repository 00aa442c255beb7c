import assert from "node:assert/strict";
import { copyFileSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { describe, test } from "node:test";
import { gzipSync } from "node:zlib";
import { Folder, run, setUp, start } from "../support/agent.mjs";
import { fixture } from "../support/prime.mjs";
import { setUpState } from "../support/state.mjs";
import { setUpSteps } from "../support/steps.mjs";

const ADD = [["add", "total", 1]];

/** A backup of two records, beside a journal of five whose agent was killed. */
async function withBackup(t) {
  const scene = await setUpState(t);
  const cli = (...args) => run(t, scene.folder, args);
  for (let count = 1; count <= 5; count++) {
    await scene.ask(ADD);
    if (count === 2) assert.equal((await cli("backup", "b.db")).status, 0);
  }
  await scene.agent.stop("SIGKILL");
  return { ...scene, cli, total: async () => (await cli("state", "get", "total")).stdout.trim() };
}

function edit(path, change) {
  writeFileSync(path, change(readFileSync(path)));
}

const replaceLast = (from, to) => (bytes) => {
  bytes.write(to, bytes.lastIndexOf(from));
  return bytes;
};

describe("a backup", { concurrency: 2 }, () => {
  test("of a busy agent is one private file, in which the records and the state agree", async (t) => {
    const { prime, folder, ask, submit } = await setUpState(t);
    await ask(ADD);
    const traffic = setInterval(() => submit(ADD), 2);
    const backup = await run(t, folder, ["backup", "b.db", "--json"]).finally(() => clearInterval(traffic));
    await prime.drained();
    const { records } = JSON.parse(backup.stdout);
    assert.deepEqual(
      [readdirSync(folder.path).filter((name) => name.startsWith("b.db")), statSync(folder.at("b.db")).mode & 0o777],
      [["b.db"], 0o600],
    );
    assert.equal((await run(t, folder, ["restore", "b.db", "--data-dir", "new"])).status, 0);
    assert.equal((await run(t, folder, ["state", "get", "total", "--data-dir", "new"])).stdout, `${records}\n`);
    assert.match((await run(t, folder, ["restore", "b.db", "--force"])).stderr, /an agent is using .*; stop it/);
  });

  test("replaces no file unasked, and never the journal", async (t) => {
    const { cli, total } = await withBackup(t);
    assert.match((await cli("backup", "b.db")).stderr, /b.db exists/);
    assert.match((await cli("backup", ".agent/journal.db-wal", "--force")).stderr, /the journal's own files/);
    assert.match((await cli("backup", "none/b.db")).stderr, /no backup was written: cannot write none\/b.db: no such/);
    assert.match((await cli("backup", "b.db", "--force")).stdout, /holds 5 records/);
    assert.equal(await total(), "5");
  });

  test("drops newer records only with --force, and what it replaces can be restored in turn", async (t) => {
    const { cli, total, folder, ask } = await withBackup(t);
    const refused = await cli("restore", "b.db");
    assert.match(refused.stderr, /drop 3 records .*tx-3 at .* to tx-5 at .*3 wrote to state. Prime does not send/);
    assert.deepEqual([refused.status, await total()], [1, "5"]);

    const { kept, dropped_records } = JSON.parse((await cli("restore", "b.db", "--force", "--json")).stdout);
    const sideFiles = readdirSync(folder.at(".agent")).filter((name) => /^journal(\.db-|-incoming)/.test(name));
    assert.deepEqual([dropped_records, sideFiles, await total()], [3, [], "2"]);
    const agent = start(t, folder);
    assert.deepEqual(await ask(ADD), [3]);
    await agent.stop();

    assert.match((await cli("restore", kept)).stderr, /drop 1 record that the backup lacks \(tx-6/);
    assert.deepEqual([(await cli("restore", kept, "--force")).status, await total()], [0, "5"]);
  });

  test("does not pass over the writes of pruned records, or stored steps", async (t) => {
    const { prime, folder, agent, acted } = await setUpSteps(t, undefined, { journal_max_mb: 1 });
    await prime.ask({ steps: "first" });
    await run(t, folder, ["backup", "b.db"]);
    for (let count = 0; count < 30; count++) await prime.ask({ steps: "a", padding: "x".repeat(100_000) });
    folder.write("ship", "hold");
    prime.submit({ steps: "charge ship" });
    await acted("ship");
    await agent.stop("SIGKILL");
    const { stderr } = await run(t, folder, ["restore", "b.db"]);
    assert.match(stderr, /30 records that the backup lacks: \d+ that were pruned, any of which may have written/);
    assert.match(stderr, /drop 1 stored step of unfinished/);
  });

  test("is not written to a pipe, and is named as compressed if it is", async (t) => {
    const { folder, cli } = await withBackup(t);
    assert.match((await cli("backup", "/dev/stdout")).stderr, /a pipe or a device/);
    folder.write("b.gz", gzipSync(readFileSync(folder.at("b.db"))));
    assert.match((await cli("restore", "b.gz")).stderr, /compressed with gzip/);
  });

  test("mends a journal that was cut to nothing, on which no agent starts", async (t) => {
    const { folder, cli, total } = await withBackup(t);
    folder.write(".agent/journal.db", "");
    for (const args of [["run"], ["journal", "verify"]])
      assert.match((await cli(...args)).stderr, /is damaged \(the file is empty\)/);
    assert.deepEqual([(await cli("restore", "b.db")).status, await total()], [0, "2"]);
  });

  test("is advised when the journal is gone and its write-ahead log is not", async (t) => {
    const { folder, ask } = await withBackup(t);
    rmSync(folder.at(".agent/journal.db"));
    await start(t, folder).says(/journal.db is missing.*agent restore/);
    assert.deepEqual(await ask(ADD), [1]);
  });

  test("that is unsound is refused, even with --force", async (t) => {
    const { cli, total, folder } = await withBackup(t);
    const faults = [
      [(bytes) => bytes.subarray(0, bytes.length / 2), /malformed/],
      [() => "", /empty/],
      [() => "some text, and no database at all".repeat(9), /not a database/],
      [replaceLast('"add"', '"sub"'), /does not match its hash/],
      [replaceLast("total2", "total7"), /the state disagrees with the records/],
      [(bytes) => bytes.fill(99, 63, 64), /format version 99/],
    ];
    for (const [damage, reason] of faults) {
      copyFileSync(folder.at("b.db"), folder.at("bad.db"));
      edit(folder.at("bad.db"), damage);
      const { status, stderr } = await cli("restore", "bad.db", "--force");
      assert.match(stderr, reason);
      assert.deepEqual([status, /^nothing was restored: .*bad.db is not a sound backup/.test(stderr)], [1, true]);
    }
    assert.equal(await total(), "5");
  });

  test("is not taken of a damaged journal, and mends one as the messages advise", async (t) => {
    const { cli, total, folder } = await withBackup(t);
    await cli("restore", "b.db", "--force");
    const good = readFileSync(folder.at("b.db"));
    for (const damage of [
      replaceLast("total2", "total7"),
      (bytes) => bytes.fill(7, 8192),
      (bytes) => bytes.fill(7, 0, 50),
    ]) {
      edit(folder.at(".agent/journal.db"), damage);
      for (const args of [
        ["backup", "b.db", "--force"],
        ["journal", "verify"],
      ])
        assert.match((await cli(...args)).stderr, /`agent restore FILE`/);
      assert.ok(good.equals(readFileSync(folder.at("b.db"))));
      assert.deepEqual([(await cli("restore", "b.db")).status, await total()], [0, "2"]);
    }
  });

  test("of another contract needs --force, and may have the first format", async (t) => {
    const folder = new Folder().configure("127.0.0.1:1", { smart_contract_id: "another" });
    const restore = (...flags) => run(t, folder, ["restore", fixture("journal-v1.db"), ...flags]);
    assert.match((await restore()).stderr, /not of this config's contract/);
    assert.match((await restore("--force")).stdout, /^restored 3 records/);
  });
});

describe("a search of the journal", { concurrency: 2 }, () => {
  test("covers the day of --until, and says when it reaches into pruned records", async (t) => {
    const { prime, folder } = await setUp(t, { settings: { journal_max_mb: 1 } });
    for (let count = 0; count < 30; count++) await prime.ask({ memo: "x".repeat(60_000) });
    const list = (...flags) => run(t, folder, ["journal", "list", ...flags]);
    const newest = (await list("--limit", "1")).stdout.slice(0, 24);
    const { stdout, stderr } = await list("--until", newest.slice(0, 10));
    assert.deepEqual([/tx-30/.test(stdout), /records, all from before .* were pruned/.test(stderr)], [true, true]);
    assert.match((await run(t, folder, ["journal", "export", "--failed"])).stderr, /were pruned/);
    assert.equal((await list("--since", newest)).stderr, "");
    assert.equal((await list("--since", "2026-02-30")).status, 2);
  });

  test("works despite a typo, unless that hides the data folder", async (t) => {
    const { folder, ask } = await setUpState(t, undefined, { data_dir: "data" });
    await ask(ADD);
    const config = folder.read("config.yaml");
    for (const typo of ["num_workrs: 3", 'order_by: "open', "\tuse_tls: no", "api_key: twice"]) {
      folder.write("config.yaml", `${typo}\n${config}`);
      const { stdout, stderr } = await run(t, folder, ["state", "get", "total"]);
      assert.deepEqual([stdout, /^warning: config.yaml:\d/.test(stderr)], ["1\n", true], stderr);
    }
    const shown = await run(t, folder, ["config"]);
    assert.deepEqual([shown.status, /^data_dir .*data /m.test(shown.stdout)], [78, true]);
    for (const typo of ["data_dr:", "data_dir: ["]) {
      folder.write("config.yaml", config.replace("data_dir:", typo));
      assert.equal((await run(t, folder, ["journal", "list"])).status, 78);
      assert.match((await run(t, folder, ["status"])).stdout, /^ready/);
    }
  });
});
