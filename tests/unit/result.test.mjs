import assert from "node:assert/strict";
import { test } from "node:test";
import { outcomeOf, scriptOutcome, stdinOutcome } from "../../src/transaction/result.ts";
import { traceOf } from "../../src/transaction/trace.ts";

const given = (result) => outcomeOf(result, "outputToChain");

test("a promise in a result is an error that names its path", () => {
  const promise = Promise.resolve(1);
  assert.match(given({ data: promise, outputToChain: true }).error, /data is a promise; await it/);
  assert.match(given({ data: { paid: [1, promise] } }).error, /data\.paid\[1\] is a promise/);
  assert.match(
    given({ data: { later: { toJSON: () => promise } } }).error,
    /data\.later has a toJSON that gives a promise/,
  );
  assert.match(given({ data: 1, error: promise }).error, /error is a promise/);
  assert.match(given({ data: 1, outputToChain: promise }).error, /outputToChain is a promise/);
});

test("a misnamed data or chain flag is an error in every kind", () => {
  assert.match(given({ result: 5, outputToChain: true }).error, /gave result; expected an object with data/);
  assert.match(given({ Data: 5, error: "" }).error, /gave Data;/);
  for (const key of ["output_to_chain", "OutputToChain", "outputToChian", "onChain"])
    assert.match(given({ data: 1, [key]: true }).error, new RegExp(`gave ${key};`));
  assert.match(given({ data: 1, outputToChain: true, output_to_chain: false }).error, /gave output_to_chain;/);
  assert.match(scriptOutcome('{"data": 1, "outputToChain": true}').error, /gave outputToChain;/);
  assert.match(scriptOutcome('{"result": 1, "output_to_chain": true}').error, /gave result;/);
  assert.match(stdinOutcome('{"output_to_chain": false}').error, /chain flag is OUTPUT_TO_CHAIN/);
  assert.match(stdinOutcome('{"OUTPUT_TO_CHAIN": "false"}').error, /is a string; expected true or false/);
});

test("a null data does not hide a misnamed one", () => {
  assert.match(given({ data: null, result: { paid: 5 } }).error, /gave result;/);
  assert.match(given({ data: null, receipt: 5, outputToChain: true }).error, /gave receipt;/);
  assert.match(scriptOutcome('{"data": null, "result": 1}').error, /gave result;/);
  assert.equal(given({ data: null, reason: "nothing is due" }).error, "");
});

test("other keys beside data or an error draw only a warning", () => {
  const logs = "warning: only data, outputToChain and error are read, and not note\n";
  assert.deepEqual(given({ data: 1, note: "a" }), { resultJson: "1", outputToChain: false, logs, error: "" });
  assert.equal(given({ error: "declined", note: "a" }).error, "declined");
  assert.equal(given({ data: 1, outputToChain: true, output_to_chain: true }).logs, "");
});

test("an exception with no text is still an error", () => {
  assert.equal(given({ data: 1, error: new TypeError() }).error, "TypeError");
  assert.match(given({ data: 1, error: Object.assign(new Error(), { name: "" }) }).error, /an error with no text/);
});

test("what JSON loses is answered as JSON.stringify writes it, with a warning for each path", () => {
  const data = {
    total: Number.NaN,
    "a b": [undefined, -1 / 0],
    owners: new Set(["a"]),
    nested: { by: new Map(), pay() {}, at: new Date(Number.NaN), fault: new Error("x"), bytes: new ArrayBuffer(1) },
  };
  const { resultJson, logs, error } = given({ data });
  assert.deepEqual([resultJson, error], [JSON.stringify(data), ""]);
  assert.deepEqual(logs.replaceAll("warning: ", "").trim().split("\n"), [
    "data.total is NaN, which JSON writes as null",
    'data["a b"][0] is undefined, which JSON writes as null',
    'data["a b"][1] is -Infinity, which JSON writes as null',
    "data.owners is a Set, which JSON writes as {}",
    "data.nested.by is a Map, which JSON writes as {}",
    "data.nested.pay is a function, which JSON leaves out",
    "data.nested.at is an invalid Date, which JSON writes as null",
    "data.nested.fault is an Error, which JSON writes as {}",
    "data.nested.bytes is an ArrayBuffer, which JSON writes as {}",
  ]);
});

test("what JSON keeps draws no warning", () => {
  const shared = { n: 1n };
  class Ledger extends Map {
    toJSON = () => [...this];
  }
  const data = [shared, shared, new Date(0), Buffer.from("a"), new Ledger(), new URL("a:b"), { optional: undefined }];
  assert.deepEqual([given({ data }).logs, given({ data }).error], ["", ""]);
  assert.equal(scriptOutcome('{"data": [1e999, 1.10]}').logs, "");
});

test("the warnings are bounded", () => {
  const lines = given({ data: Array(1000).fill(Number.NaN) }).logs.split("\n");
  assert.deepEqual([lines.length, lines[100]], [102, "warning: JSON loses 900 more values of data"]);
});

test("a value that cannot be written is named by its path", () => {
  const order = { lines: [] };
  order.lines.push({ order });
  assert.match(given({ data: { order } }).error, /data\.order\.lines\[0\]\.order is circular: it is data\.order again/);
  const price = { toJSON: () => assert.fail("no rate") };
  assert.match(given({ data: { price } }).error, /reading data\.price threw: no rate/);
});

test("a returned error keeps its text, and its cause is in the logs", () => {
  const { error, logs } = given({ error: new Error("payment failed", { cause: { status: 402 } }) });
  assert.equal(error, "payment failed");
  assert.match(logs, /Caused by: {"status":402}\n$/);
});

test("a trace has an error's own properties, but no object and no long text", () => {
  const properties = { code: "E_CARD", status: 402, request: { token: "hidden" }, body: "x".repeat(5000) };
  const error = Object.assign(new Error("declined"), properties, { original: new Error("timeout") });
  assert.match(
    traceOf(error),
    /code: E_CARD\n {2}status: 402\n {2}body: \(5000 characters\)\n {2}In original: Error: timeout/,
  );
  assert.doesNotMatch(traceOf(error), /hidden/);
  assert.equal(given({ error }).logs, traceOf(error));
});

test("a thrown object that is no error keeps its cause", () => {
  assert.match(traceOf({ message: "declined", cause: new Error("no card") }), /declined.*\nCaused by: Error: no card/);
});

test("a trace ends, however its errors are linked", () => {
  const loop = new Error("loop");
  loop.cause = loop;
  assert.match(traceOf(loop), /Caused by: \(the error shown above\)\n$/);
  const many = new AggregateError(Array.from({ length: 500 }, () => new Error("one")));
  assert.match(traceOf(many), /only the first 32 errors are shown\)\n$/);
});
