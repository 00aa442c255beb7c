import assert from "node:assert/strict";
import { test } from "node:test";
import { diff } from "../../src/author/diff.ts";
import { parseJsonInput } from "../../src/author/json-input.ts";
import { readSecretsFile } from "../../src/author/secrets-file.ts";
import { stampOf } from "../../src/runtime/stamp.ts";
import { parseExact } from "../../src/transaction/exact-json.ts";
import { Folder } from "../support/agent.mjs";
import { sleep } from "../support/wait.mjs";

test("a fault in JSON is given its line and column", () => {
  const places = {
    '{"a": 1,}': "1:9",
    '{\n  "a" 1}': "2:7",
    "{'a': 1}": "1:2",
    "[1, 2": "1:6",
    '{"a": [1}': "1:9",
    "{} {}": "1:4",
    '["a": 1]': "1:5",
    "[01]": "1:3",
  };
  for (const [text, place] of Object.entries(places))
    assert.throws(() => parseJsonInput(text, "f"), new RegExp(`f:${place}: `));
});

test("a diff compares numbers by value at any precision, and honours ignored paths", () => {
  const paths = (one, other, options) => diff([], parseExact(one), parseExact(other), options).map(({ path }) => path);
  assert.deepEqual(paths("[10.50, 1e2, -0.0, 0.10000000000000000001, 1]", '[10.5, 100, 0, 0.1, "1"]'), ["3", "4"]);
  assert.deepEqual(paths('{"a":[{"t":1,"n":1}]}', '{"a":[{"t":2,"n":2}],"b":null}', { ignore: [["a", "*", "t"]] }), [
    "a.0.n",
    "b",
  ]);
  assert.deepEqual(paths('{"a":[1]}', '{"a":[1,2],"b":1}', { partial: true }), ["a.1"]);
});

test("a secrets file is read as dotenv files are written, and a bad line is placed but not quoted", () => {
  const read = (text) => readSecretsFile(new Folder({ env: text }).at("env"));
  const text = '# note\n\nA=a#b c # note\nexport B = "x\\ny\\""\nC=\'two\nlines\'\nD=\nE= # none\nF=last';
  assert.deepEqual(read(text), { A: "a#b c", B: 'x\ny"', C: "two\nlines", D: "", E: "", F: "last" });
  for (const [bad, message] of [
    ["A=1\nhunter2\n", /:2:1: expected NAME=value$/],
    ['A="hunter2\n', /:1:3: a quote is not closed/],
    ["A=1\nA=2", /A is set twice/],
  ]) {
    assert.throws(() => read(bad), message);
  }
});

test("an edit of the same size within the same second is noticed", async () => {
  const folder = new Folder();
  const stamps = new Set();
  for (const text of ["1", "2", "3"]) {
    folder.write("file", text);
    stamps.add(stampOf(folder.at("file")));
    await sleep(30);
  }
  assert.equal(stamps.size, 3);
});
