import assert from "node:assert/strict";
import { statSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";
import { test } from "node:test";
import { verifiedRecords } from "../../src/journal/chain.ts";
import { DiskJournal } from "../../src/journal/disk.ts";
import { idKey } from "../../src/journal/format.ts";
import { MemoryJournal } from "../../src/journal/memory.ts";
import { JournalReader } from "../../src/journal/reader.ts";
import { Folder } from "../support/agent.mjs";
import { FakeClock } from "../support/clock.mjs";

const MIB = 2 ** 20;
const open = (folder, maxBytes = () => 256 * MIB) =>
  DiskJournal.claim({
    dataDir: folder.path,
    chainId: "c",
    contractId: "s",
    maxBytes,
    clock: new FakeClock(),
    emit() {},
  })();

function recordOf(transactionId, transactionJson = "{}") {
  const answer = { transactionId, resultJson: JSON.stringify(transactionId), outputToChain: true, logs: "", error: "" };
  return { transactionJson, envVarsJson: "{}", answer, finishedAt: 0, durationMs: 1 };
}

function fill(journal, count, json) {
  for (let at = 0; at < count; at += 100)
    journal.append(Array.from({ length: 100 }, (_, i) => recordOf(`tx-${at + i}`, json)));
}

function verify(folder) {
  const reader = new JournalReader(folder.path);
  try {
    return [...verifiedRecords(reader)].map(({ seq }) => seq);
  } finally {
    reader.close();
  }
}

test("every record is found, indexed or not, before and after a restart", () => {
  const folder = new Folder();
  for (const first of [true, false]) {
    const journal = open(folder);
    if (first) fill(journal, 20_000);
    for (let n = 0; n < 20_000; n += 7) assert.equal(journal.recordsOf(`tx-${n}`).length, 1);
    assert.deepEqual(journal.recordsOf("tx-20000"), []);
    journal.close();
  }
});

test("ids with one key are told apart, and any text comes back whole", () => {
  const journal = open(new Folder());
  const ids = ["costarring", "liquid", "\0nul", "\ufeffé😀"];
  assert.equal(idKey(ids[0]), idKey(ids[1]));
  journal.append(ids.map((id) => recordOf(id, id)));
  assert.deepEqual(
    ids.map((id) => journal.recordsOf(id)),
    ids.map((id) => [{ transactionJson: id, identity: undefined, answer: recordOf(id).answer }]),
  );
  journal.close();
});

test("the oldest records are pruned past the limit, the file shrinks to a lowered one, and the chain holds", () => {
  const folder = new Folder();
  for (const limit of [8 * MIB, 2 * MIB]) {
    const journal = open(folder, () => limit);
    fill(journal, 20_000, "x".repeat(500));
    assert.deepEqual([journal.recordsOf("tx-0").length, journal.recordsOf("tx-19999").length], [0, 1]);
    journal.close();
    const { size } = statSync(folder.at("journal.db"));
    assert.ok(size < limit * 1.25 && size > limit / 2, `${size} bytes`);
  }
  assert.equal(verify(folder).at(-1), 40_000);
});

test("a reader that pruning overtakes goes on from the new start", () => {
  const folder = new Folder();
  let limit = 256 * MIB;
  const journal = open(folder, () => limit);
  fill(journal, 3000, "x".repeat(500));
  const reader = new JournalReader(folder.path);
  const records = verifiedRecords(reader);
  records.next();
  limit = MIB;
  journal.append([recordOf("last")]);
  const rest = [...records];
  reader.close();
  journal.close();
  assert.ok(rest.length < 2999 && rest.at(-1).seq === 3000);
});

test("a removed record is named", () => {
  const folder = new Folder();
  const journal = open(folder);
  fill(journal, 100);
  journal.close();
  const database = new DatabaseSync(folder.at("journal.db"));
  database.exec("DELETE FROM records WHERE seq = 40");
  database.close();
  assert.throws(() => verify(folder), /record 40 is missing/);
});

test("the memory journal keeps at least the latest 5,000 results and at most 10,000", () => {
  const journal = new MemoryJournal();
  fill(journal, 25_100);
  assert.deepEqual(
    ["tx-15099", "tx-20100"].map((id) => journal.recordsOf(id).length),
    [0, 1],
  );
});
