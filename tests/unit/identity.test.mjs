import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { Content, identityOf } from "../../src/transaction/identity.ts";
import { jsonDigest } from "../../src/transaction/json-digest.ts";
import { orderKey } from "../../src/transaction/order-key.ts";
import { isRecordOf, restoreResult } from "../../src/transaction/recorded.ts";
import { Secrets } from "../../src/transaction/secrets.ts";

const holds = (...parts) => fc.assert(fc.property(...parts), { seed: 20261221, numRuns: 2000 });

/** Writes a value with its keys in the order that `arrange` gives. */
function write(value, arrange, space = "") {
  if (Array.isArray(value)) return `[${space}${value.map((item) => write(item, arrange, space)).join(`,${space}`)}]`;
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  const member = (key) => `${JSON.stringify(key)}${space}:${write(value[key], arrange, space)}`;
  return `{${arrange(Object.keys(value)).map(member).join(",")}${space}}`;
}
const sorted = (value) => write(value, (keys) => keys.sort());

/** From so few parts that two values often come close. */
const { small } = fc.letrec((tie) => ({
  small: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom(1, "1", "", "a", "a\0", null),
    fc.array(tie("small"), { maxLength: 2 }),
    fc.dictionary(fc.constantFrom("a", "b", ""), tie("small"), { maxKeys: 2 }),
  ),
}));

test("spacing and the order of keys never change a digest", () => {
  holds(fc.jsonValue(), (value) => {
    assert.equal(jsonDigest(write(value, (keys) => keys.reverse(), " \n")), jsonDigest(sorted(value)) ?? "no digest");
  });
});

test("values that differ have different digests", () => {
  const texts = new Set(fc.sample(small, { seed: 1, numRuns: 30_000 }).map(sorted));
  for (let a = 0; a < 150; a++) for (let b = 0; b < 150; b++) texts.add(`{"a":${a},"b":${b}}`);
  assert.equal(new Set([...texts].map((text) => jsonDigest(text))).size, texts.size);
});

test("the scanner takes for JSON exactly what JSON.parse does", () => {
  const piece = fc.constantFrom(...'{}[],: "\\1-.e\n', '"a"', '"a":', "null", "\\u0041");
  const damaged = fc.tuple(fc.json(), fc.nat(), piece).map(([json, at, extra]) => {
    return json.slice(0, at % json.length) + extra + json.slice((at % json.length) + (at % 2));
  });
  holds(
    fc.oneof(
      damaged,
      fc.array(piece, { maxLength: 6 }).map((pieces) => pieces.join("")),
    ),
    (text) => {
      let isJson = true;
      try {
        JSON.parse(text);
      } catch {
        isJson = false;
      }
      assert.equal(jsonDigest(text) !== undefined, isJson);
    },
  );
});

test("a re-delivery may differ in block_id, proof and layout, and in nothing else", () => {
  const first = '{"header":{"txn_id":"a","block_id":null},"payload":{"proof":1,"block_id":1,"n":9007199254740993}}';
  const again = '{"proof":{},"payload":{"n":9007199254740993, "block_id":1,"proof":1},"header":{"txn_id":"\\u0061"}}';
  assert.equal(identityOf(again), identityOf(first));
  const changes = [
    ["993", "992"],
    ['"proof":1', '"proof":2'],
    ['"block_id":1', '"block_id":2'],
    ['"a"', '"a","tag":""'],
    ["}}", "}"],
  ];
  for (const [from, to] of changes) assert.notEqual(identityOf(first.replace(from, to)), identityOf(first), to);
});

test("an identity is what journals have stored", () => {
  assert.equal(
    identityOf('{"header":{"txn_id":"a"},"payload":[1.50,"é😀",{"b":null}]}'),
    "99b157356618094d85da83dd033bd657200374fff20514f6a434e63f490d2881",
  );
});

test("the order of keys makes no difference at any depth", () => {
  const nested = (inner) => `${'{"a":['.repeat(200_000)}${inner}${"]}".repeat(200_000)}`;
  const [one, same, other] = ['{"x":1,"y":2}', '{"y":2,"x":1}', '{"y":1,"x":2}'].map((inner) =>
    identityOf(nested(inner)),
  );
  assert.deepEqual([one === same, one === other], [true, false]);
});

test("equal JSON values are one order key, and every digit counts", () => {
  const groups = [
    ["1", "1.0", "10e-1", '"1"', '"\\u0031"'],
    ["1234567890123456789", '"1234567890123456789"', "1.234567890123456789e18"],
    ["1234567890123456788"],
    ["0.1", "1E-1"],
    ["0.10000000000000000001"],
    ["0", "-0.0", "0e9"],
    ["1e999999999", "10e999999998"],
    ['"01"'],
    ['""'],
    ['{"a":1,"b":[2]}', '{ "b":[2.0], "a":1 }'],
    ['{"a":1,"b":[9007199254740993]}'],
    ['{"a":1,"b":[9007199254740992]}'],
  ];
  const keys = groups.map((group) => [...new Set(group.map((json) => orderKey(`{"p":{"k":${json}}}`, "p.k")))]);
  assert.deepEqual(
    keys.map(({ length }) => length),
    groups.map(() => 1),
  );
  assert.equal(new Set(keys.flat().filter((key) => key !== undefined)).size, groups.length);
});

test("an order key is the value that the contract sees at the path", () => {
  const keyOf = (json, path = "p.k") => orderKey(json, path);
  assert.deepEqual([keyOf('{"p":{"k":"a","x":{"k":1},"k":"b"}}'), keyOf('{"p":[0,{"k":7}]}', "p.1.k")], ["b", "7"]);
  for (const json of [
    '{"p":{"k":null}}',
    '{"p":{}}',
    '{"p":"{\\"k\\":1}"}',
    '{"p":{"k":1}',
    "",
    '{"p":{"k":1}} x',
    '{"p":{"k"',
  ])
    assert.equal(keyOf(json), undefined, json);
});

test("a record of format 1 is recognised after a rotation, wherever its secret stood and however it is spaced", () => {
  const secret = "acct_12345678";
  const row = (acct) => ({ description: "a long text that both rows share, to the letter, from start to end", acct });
  const payloads = [
    { rows: [row("other"), row(secret)] },
    ["other", secret],
    `?k=${secret}&b=${secret}`,
    JSON.stringify({ secret }),
  ];
  for (const payload of payloads) {
    const record = { transactionJson: Secrets.of({ A: secret }).seal(JSON.stringify({ header: {}, n: 1, payload })) };
    const matches = (json) => isRecordOf(record, new Content(json), Secrets.of({ A: "rotated-value" }));
    const forms = [
      JSON.stringify({ header: {}, n: 1, payload }),
      JSON.stringify({ payload, n: 1, header: { block_id: "7" } }, null, 1),
    ];
    assert.deepEqual([...forms, JSON.stringify({ header: {}, n: 2, payload })].map(matches), [true, true, false]);
  }
});

test("a record of format 1 is recognised, whatever became of the secret that it held", () => {
  const text = (account, block = null) =>
    JSON.stringify({ header: { block_id: block }, payload: { to: `at ${account}!`, by: account, n: 1 } });
  const old = Secrets.of({ A: 'acct-"12345"' });
  const record = { transactionJson: old.seal(text('acct-"12345"')), identity: undefined };
  const moved = JSON.stringify({ payload: { n: 1, by: 'acct-"12345"', to: 'at acct-"12345"!' }, header: {} });
  for (const secrets of [old, Secrets.of({}), Secrets.of({ A: "rotated-value" })]) {
    const matches = (json) => isRecordOf(record, new Content(json), secrets);
    assert.deepEqual([text('acct-"12345"', "77"), moved, text('acct-"12345"').replace('"n":1', '"n":2')].map(matches), [
      true,
      true,
      false,
    ]);
  }
});

test("a result is restored to the bytes that it had, or not at all", () => {
  const restore = (resultJson, now) =>
    restoreResult(
      { transactionJson: "{}", answer: { transactionId: "t", resultJson } },
      new Content("{}"),
      Secrets.of(now),
    );
  const then = Secrets.of({ A: "first-value" });
  const sealed = then.seal('["first-value"]', "t");
  assert.deepEqual(
    [{ A: "first-value" }, { A: "other-value", RENAMED: "first-value" }, { A: "other-value" }].map((now) =>
      restore(sealed, now),
    ),
    ['["first-value"]', '["first-value"]', { missing: "A" }],
  );
  // Format 1 has no checksum to tell whether A was changed.
  assert.deepEqual(restore(then.seal('["first-value"]'), { A: "other-value" }), { missing: "A" });
});
