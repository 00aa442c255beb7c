import assert from "node:assert/strict";
import { test } from "node:test";
import { fromBinary } from "@bufbuild/protobuf";
import fc from "fast-check";
import { SmartContractResponseSchema } from "../../gen/remote_sc_pb.ts";
import { lineReader } from "../../src/host/lines.ts";
import { parseFromHost } from "../../src/host/messages.ts";
import { answerEncoder } from "../../src/link/grpc/codec.ts";
import { BUILT_IN } from "../../src/link/schema/binding.ts";
import { shapeAnswer } from "../../src/transaction/answer.ts";
import { outcomeOf, scriptOutcome, stdinOutcome } from "../../src/transaction/result.ts";
import { Secrets } from "../../src/transaction/secrets.ts";

const holds = (...parts) => fc.assert(fc.property(...parts), { seed: 20261221, numRuns: 400 });
/** Lone surrogates and control characters included. */
const anyText = fc.string({
  unit: fc.oneof(fc.integer({ min: 0, max: 0xffff }).map(String.fromCharCode), fc.constantFrom("😀", "a", "\n")),
  maxLength: 900,
  size: "max",
});
const anyValue = fc.anything({
  withBigInt: true,
  withMap: true,
  withDate: true,
  withTypedArray: true,
  withBoxedValues: true,
  withNullPrototype: true,
});
const SECRET = 'zq"<é>\\/9-secret-qz';

test("any contract output gives a valid answer within the limit", () => {
  const result = fc.record(
    {
      data: fc.oneof(anyValue, anyText),
      outputToChain: fc.oneof(fc.boolean(), anyValue),
      error: fc.oneof(anyText, anyValue),
    },
    { requiredKeys: [] },
  );
  const outcome = fc.oneof(
    fc.oneof(result, anyValue).map((value) => outcomeOf(value, "outputToChain")),
    fc
      .oneof(
        anyText,
        fc.json(),
        fc.json().map((json) => `{"data": ${json}}`),
      )
      .map(scriptOutcome),
    fc.oneof(anyText, fc.json()).map(stdinOutcome),
  );
  const limits = fc.record({ max_response_bytes: fc.integer({ min: 1024, max: 3000 }), max_log_bytes: fc.nat(2000) });
  holds(outcome, anyText, limits, (given, logs, limit) => {
    const answer = shapeAnswer("id", { ...given, logs }, limit, Secrets.of({ S: "aaaaaa" }));
    const bytes = answerEncoder(BUILT_IN)(answer);
    const { $typeName: _, ...received } = fromBinary(SmartContractResponseSchema, bytes);
    assert.deepEqual(received, answer);
    assert.ok(bytes.length <= limit.max_response_bytes && Buffer.byteLength(answer.logs) <= limit.max_log_bytes);
    if (answer.resultJson) JSON.parse(answer.resultJson);
    if (given.error || answer.resultJson !== given.resultJson.toWellFormed()) assert.notEqual(answer.error, "");
  });
});

test("no start of a secret survives any cut, in any spelling", () => {
  const spelled = fc.constantFrom(
    SECRET,
    JSON.stringify(SECRET),
    JSON.stringify(JSON.stringify(SECRET)),
    encodeURIComponent(SECRET),
  );
  holds(
    fc.array(fc.oneof(spelled, fc.constantFrom(".", "😀")), { minLength: 10, maxLength: 30 }),
    fc.nat(300),
    (parts, max_log_bytes) => {
      // Runners keep one character past the limit.
      const logs = parts.join("").slice(0, max_log_bytes + 1);
      fc.pre(logs.length > max_log_bytes || logs === parts.join(""));
      const answer = shapeAnswer(
        "id",
        { resultJson: "", logs, error: "" },
        { max_response_bytes: 4096, max_log_bytes },
        Secrets.of({ S: SECRET }),
      );
      assert.doesNotMatch(answer.logs, /zq|qz/);
    },
  );
});

test("sealing takes secrets out, and unsealing restores the text exactly", () => {
  const secrets = Secrets.of({ A: SECRET, B: "secret", short: "12345" });
  holds(fc.array(fc.oneof(fc.string(), fc.constantFrom(SECRET, "secret", "\u0001A:raw\u0001"))), (parts) => {
    const text = JSON.stringify(parts);
    assert.doesNotMatch(secrets.seal(text), /secret/);
    assert.equal(secrets.unseal(secrets.seal(text)), text);
  });
  assert.equal(secrets.mask("12345 secret"), "12345 [secret]");
  assert.equal(secrets.mask("12345 [secret]"), "12345 [secret]");
});

test("the host protocol's reader gives the same lines however they are cut, and drops only those over its bound", () => {
  const line = fc.string({ unit: "binary", maxLength: 30 }).map((text) => text.replaceAll("\n", ""));
  holds(fc.array(line), fc.integer({ min: 1, max: 100 }), (lines, step) => {
    const seen = [];
    const read = lineReader({ maxBytes: 24, onLine: (text) => seen.push(text), onOverflow: () => seen.push(null) });
    const bytes = Buffer.from(lines.map((text) => `${text}\n`).join(""));
    for (let at = 0; at < bytes.length; at += step) read(bytes.subarray(at, at + step));
    assert.deepEqual(
      seen,
      lines.map((text) => (Buffer.byteLength(text) > 24 ? null : text)),
    );
  });
});

test("the host protocol's reader gives a well-typed answer or a reason, whatever a host sends", () => {
  const field = (right) => fc.oneof({ arbitrary: right, weight: 3 }, { arbitrary: fc.jsonValue(), weight: 1 });
  const answer = fc.record({
    type: field(fc.constant("answer")),
    id: field(fc.nat()),
    result_json: field(fc.string()),
    error: field(fc.string()),
  });
  holds(fc.oneof(fc.string(), fc.json(), answer.map(JSON.stringify)), (text) => {
    let message;
    try {
      message = parseFromHost(text);
    } catch (error) {
      return assert.match(error.message, /^a line is not|must be a/);
    }
    if (message)
      assert.deepEqual(
        [typeof message.id, typeof (message.result_json ?? ""), typeof (message.error ?? "")],
        ["number", "string", "string"],
      );
  });
});
