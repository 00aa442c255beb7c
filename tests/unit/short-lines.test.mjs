import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { parseFromHost } from "../../src/host/messages.ts";
import { parseShortFromHost, parseShortRun, shortAnswer, shortRun } from "../../src/host/short-lines.ts";

const text = fc.string({ unit: fc.constantFrom("a", "1", "\t", "\n", "\r", "\0", '"', "\\", "é", "😀", "\ud800") });

/** As the other side of the pipe gets it. */
function carried(line) {
  assert.equal(line.indexOf("\n"), line.length - 1);
  return Buffer.from(line.slice(0, -1)).toString();
}

test("a run comes through a short line unchanged, or is left to JSON", () => {
  const place = fc.option(fc.nat(), { nil: undefined });
  const runs = fc.record({ id: fc.nat(), attempt: fc.nat(), place, transaction_id: text, transaction_json: text });
  const holds = (fields) => {
    const run = { type: "run", ...fields, env_vars: undefined, secrets: undefined };
    const line = shortRun(run);
    if (line) assert.deepEqual(parseShortRun(carried(line)), run);
    for (const more of [{ env_vars: {} }, { secrets: {} }, { traceparent: "00" }])
      assert.equal(shortRun({ ...run, ...more }), undefined);
  };
  fc.assert(fc.property(runs, holds), { numRuns: 2000 });
});

test("a success comes through a short line unchanged, or is left to JSON", () => {
  const holds = (resultJson, outputToChain) => {
    assert.equal(shortAnswer(7, { resultJson, outputToChain, error: "no" }), undefined);
    const line = shortAnswer(7, { resultJson, outputToChain, error: "" });
    if (!line) return;
    const { id, result_json, output_to_chain } = parseShortFromHost(carried(line));
    assert.deepEqual([id, result_json, output_to_chain], [7, resultJson, outputToChain]);
  };
  fc.assert(fc.property(text, fc.boolean(), holds), { numRuns: 2000 });
});

test("stray text is not taken for a short line", () => {
  for (const line of ["", "s", "started", "null", "c\t1", "n1", "count\t1"])
    assert.equal(parseShortFromHost(line), undefined, line);
});

test("an answer in JSON cannot claim that its result is checked", () => {
  assert.equal(parseFromHost('{"type":"answer","id":1,"isChecked":true}').isChecked, undefined);
});
