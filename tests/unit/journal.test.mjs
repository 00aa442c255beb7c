import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { statSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";
import { test } from "node:test";
import { verifiedRecords } from "../../src/journal/chain.ts";
import { DiskJournal } from "../../src/journal/disk.ts";
import { idKey } from "../../src/journal/format.ts";
import { MemoryJournal } from "../../src/journal/memory.ts";
import { JournalReader } from "../../src/journal/reader.ts";
import { MOST_RECENT_KEYS } from "../../src/journal/recent-keys.ts";
import { Content } from "../../src/transaction/identity.ts";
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

const rowsOf = (folder, sql) => {
  const database = new DatabaseSync(folder.at("journal.db"));
  try {
    return database.prepare(sql).all();
  } finally {
    database.close();
  }
};

test("records beyond those that memory holds are found too, also after a restart and after pruning", () => {
  const folder = new Folder();
  const count = MOST_RECENT_KEYS + 40_000;
  let limit = 256 * MIB;
  const foundFrom = (journal, first) => {
    for (let n = first; n < count; n += 997) assert.equal(journal.recordsOf(`tx-${n}`).length, 1, `tx-${n}`);
  };
  let journal = open(folder, () => limit);
  for (let at = 0; at < count; at += 20_000)
    journal.append(Array.from({ length: Math.min(20_000, count - at) }, (_, i) => recordOf(`tx-${at + i}`)));
  foundFrom(journal, 0);
  journal.close();
  journal = open(folder, () => limit);
  foundFrom(journal, 0);
  limit = statSync(folder.at("journal.db")).size * 0.9;
  for (let n = 0; n < 10; n++) journal.append([recordOf(`later-${n}`)]);
  const [{ first }] = rowsOf(folder, "SELECT min(seq) AS first FROM records");
  assert.ok(first > 50_000);
  assert.deepEqual(journal.recordsOf(`tx-${first - 2}`), []);
  foundFrom(journal, first - 1);
  journal.close();
  assert.deepEqual(rowsOf(folder, "SELECT * FROM lookup"), []);
});

test("a commit that fails leaves no trace in the ids, the origins or the chain", () => {
  const folder = new Folder();
  let journal = open(folder);
  function* failing() {
    yield { ...recordOf("lost"), envVarsJson: '{"A":"1"}' };
    throw new Error("no more");
  }
  fill(journal, 4100);
  assert.throws(() => journal.append(failing()), /no more/);
  journal.append([{ ...recordOf("kept"), envVarsJson: '{"A":"1"}' }]);
  journal.close();
  journal = open(folder);
  assert.deepEqual(
    ["tx-0", "tx-4099", "lost", "kept"].map((id) => journal.recordsOf(id).length),
    [1, 1, 0, 1],
  );
  journal.close();
  assert.equal(verify(folder).length, 4101);
});

test("what records share is stored once, is pruned with the last of them, and stays each one's own", () => {
  const folder = new Folder();
  const journal = open(folder, () => 2 * MIB);
  const originOf = (n) => ({
    envVarsJson: `{"N":"${Math.floor(n / 70)}"}`,
    contractVersion: `v${Math.floor(n / 350)}`,
  });
  for (let at = 0; at < 10_000; at += 50) {
    const numbers = Array.from({ length: 50 }, (_, i) => at + i);
    journal.append(numbers.map((n) => ({ ...recordOf(`tx-${n}`, "x".repeat(500)), ...originOf(n) })));
  }
  journal.close();
  const reader = new JournalReader(folder.path);
  const rows = [...verifiedRecords(reader)];
  reader.close();
  assert.ok(rows[0].seq > 5000);
  for (const { seq, chain_id, env_vars: envVarsJson, contract_version: contractVersion } of rows)
    assert.deepEqual([chain_id, { envVarsJson, contractVersion }], ["c", originOf(seq - 1)]);
  assert.equal(rowsOf(folder, "SELECT id FROM origins").length, new Set(rows.map((row) => row.env_vars)).size);
  assert.ok(rowsOf(folder, "SELECT last_seq FROM id_keys").every(({ last_seq }) => last_seq >= rows[0].seq));
});

test("the chain covers what is stored once", () => {
  const columns = ["chain_id", "contract_id", "contract_version", "env_vars"];
  const changes = columns.map((column) => `UPDATE origins SET ${column} = 'other'`);
  for (const change of [...changes, "DELETE FROM origins", "UPDATE records SET origin = NULL"]) {
    const folder = new Folder();
    const journal = open(folder);
    journal.append([recordOf("a")]);
    journal.close();
    rowsOf(folder, change);
    assert.throws(() => verify(folder), /record 1 .*does not match its hash/, change);
  }
});

test("a transaction that touched state is recognised after a full journal has made room", () => {
  const journal = open(new Folder(), () => 2 * MIB);
  const json = JSON.stringify("x".repeat(500));
  fill(journal, 1000, json);
  journal.append([{ ...recordOf("paid", json), writes: [{ key: "a", before: undefined, after: "1" }] }]);
  for (let n = 0; n < 8000; n += 20) journal.append(Array.from({ length: 20 }, (_, i) => recordOf(`b${n + i}`, json)));
  assert.deepEqual([journal.recordsOf("paid"), journal.prunedOutcome("paid", new Content(json))], [[], "succeeded"]);
  journal.close();
});

test("a record of format 2 has the hash that the format describes", () => {
  const folder = new Folder();
  const journal = open(folder);
  journal.append([{ ...recordOf("é😀"), contractVersion: "v1", identity: "i", writes: [] }]);
  journal.close();
  const origin = hash("sha256", " 1:c 1:s 2:v1 2:{}");
  const text = `${"0".repeat(64)} 1 64:${origin} 3:é😀 1:0 4:1000 1:1 0: 5:"é😀" 0: 2:{} 1:i 2:[] 0:`;
  assert.equal(rowsOf(folder, "SELECT hash FROM records")[0].hash, hash("sha256", text));
});
