import assert from "node:assert/strict";
import { renameSync, rmSync } from "node:fs";
import { describe, test } from "node:test";
import { isAlive, setUp } from "../support/agent.mjs";
import { until } from "../support/wait.mjs";

/** A script that runs each transaction's SC_ENV_DO. */
const EVAL = { "process.sh": '#!/bin/bash\neval "$SC_ENV_DO"\n' };
const OK = `echo '{"data": 1}'`;

async function scripted(t, settings) {
  const parts = await setUp(t, { files: EVAL, settings });
  return { ...parts, does: (code, options) => parts.prime.ask({}, { env: { SC_ENV_DO: code }, ...options }) };
}

describe("a script contract", { concurrency: 3 }, () => {
  test("gets $1, variables and secrets, and gives data with every digit and stderr as logs", async (t) => {
    const { does } = await scripted(t);
    const code = `echo "secret has \${#SC_SECRET_A}" >/dev/stderr; cat /dev/stdin; echo "{\\"data\\": $1, \\"output_to_chain\\": true}" >/dev/stdout`;
    const answer = await does(code, {
      json: '{"n": 123456789012345678901234567890, "f": 1.10, "s": "$(id)"}',
      secrets: { SC_SECRET_A: "abcdefgh" },
    });
    assert.deepEqual(
      [answer.resultJson, answer.logs, answer.outputToChain],
      ['{"n":123456789012345678901234567890,"f":1.10,"s":"$(id)"}', "secret has 8\n", true],
    );
  });

  test("gets an error that names the cause, on one stream", async (t) => {
    const { prime, does } = await scripted(t);
    const cases = [
      ["echo broken >&2; exit 3", /^broken$/],
      ["exit 3", /exited with status 3$/],
      ["echo no stock; exit 3", /exited with status 3. It printed: no stock/],
      [`echo '{"error": "no stock"}'`, /^no stock$/],
      ["echo hello", /not JSON; expected \{"data".*It printed: hello/],
      ["true", /printed nothing/],
      ["echo '[1]'", /gave an array/],
      ["kill -SEGV $$", /SIGSEGV/],
      [`printf '{"data": "%5242880s"}'`, /max_response_bytes/],
    ];
    for (const [code, message] of cases) assert.match((await does(code)).error, message);
    assert.match((await does(OK, { json: "a\0b" })).error, /NUL byte/);
    assert.match((await does(`# ${"x".repeat(200_000)}`)).error, /too large to pass/);
    const { logs, result } = await does(`printf 'a\\xffb' >&2; printf '{"data": "\\xff"}'`);
    assert.deepEqual([logs, result, prime.streams.length], ["a\ufffdb", "\ufffd", 1]);
  });

  test("sees a transaction of any permitted size in $1, under its own name", async (t) => {
    const { prime, does } = await scripted(t);
    for (const size of [131_071, 131_072, 1 << 20, 16 << 20]) {
      const code = `[[ $0 == "\${BASH_SOURCE[0]}" && $0 == */process.sh && $# == 1 ]] && echo "{\\"data\\": \${#1}}"`;
      assert.equal((await does(code, { json: `${"x".repeat(size - 1)}\n` })).result, size);
    }
    assert.equal(prime.streams.length, 1);
  });

  test("names the stdin kind when another program's argument is too large", async (t) => {
    const { prime } = await setUp(t, { files: {}, settings: { contract: ["sh", "-c", OK] } });
    assert.equal((await prime.ask()).result, 1);
    assert.match((await prime.ask("x".repeat(200_000))).error, /contract_kind: stdin/);
  });

  test("is answered while a background child holds the pipe, and that child ends with the agent", async (t) => {
    const { prime, agent, does } = await scripted(t);
    const { result: pid } = await does(`sleep 999 & echo "{\\"data\\": $!}"`);
    assert.deepEqual([isAlive(pid), prime.streams.length], [true, 1]);
    await agent.stop();
    await until(() => !isAlive(pid));
  });

  test("loses its whole process group on timeout", async (t) => {
    const { prime, does } = await scripted(t, { transaction_timeout_seconds: 1 });
    const { error, logs } = await does("trap '' TERM; sleep 999 & echo $! >&2; wait");
    assert.match(error, /timed out after 1 s/);
    await until(() => !isAlive(Number(logs)));
    assert.deepEqual([(await does(OK)).result, prime.streams.length], [1, 1]);
  });

  test("is held to contract_memory_mb, children included", async (t) => {
    const { does } = await scripted(t, { contract_memory_mb: 50 });
    assert.match((await does("(head -c 200M /dev/zero; sleep 999) | tail")).error, /contract_memory_mb/);
  });

  test("finishes when it floods both pipes and never reads its input", async (t) => {
    const { prime, does } = await scripted(t, { contract_kind: "stdin" });
    const { error, logs } = await does("head -c 200M /dev/zero >&2 & head -c 200M /dev/zero; wait", {
      json: "x".repeat(4 << 20),
    });
    assert.match(error, /printed 209715200 bytes/);
    assert.ok(logs.length <= 65536 && logs.endsWith("size limit]"));
    assert.deepEqual([(await does("echo {}")).error, prime.streams.length], ["", 1]);
  });

  test("of the stdin kind follows the container contracts' rules", async (t) => {
    const { does } = await scripted(t, { contract_kind: "stdin" });
    const outcome = async (code, json) =>
      Object.values((({ resultJson, outputToChain }) => ({ resultJson, outputToChain }))(await does(code, { json })));
    const big = `{"n": 12345678901234567890123, "memo": "${"x".repeat(1 << 20)}"}`;
    assert.deepEqual(await outcome("[[ -p /dev/stdin ]] && cat /dev/stdin", big), [big, true]);
    assert.deepEqual(await outcome("echo hello", "{}"), ['{"rawResponse":"hello\\n"}', true]);
    assert.deepEqual(await outcome("cat", '{"OUTPUT_TO_CHAIN": false}'), ['{"OUTPUT_TO_CHAIN": false}', false]);
  });

  test("runs at most num_workers at once", async (t) => {
    const { prime, folder, does } = await scripted(t, { num_workers: 2 });
    await Promise.all([1, 2, 3, 4, 5, 6].map(() => does(`echo + >>count; sleep 0.2; echo - >>count; ${OK}`)));
    let now = 0;
    const counts = folder
      .read("count")
      .trim()
      .split("\n")
      .map((sign) => (now += sign === "+" ? 1 : -1));
    assert.deepEqual([Math.max(...counts), prime.answers.length], [2, 6]);
  });

  test("goes on with the last good text after a broken edit, and takes up a good one", async (t) => {
    const good = (n) => `#!/bin/bash\n[[ \${BASH_SOURCE[0]} == "$0" ]] && echo '{"data": ${n}}'\n`;
    const { prime, folder, agent } = await setUp(t, { files: { "process.sh": good(1) } });
    await prime.ask();
    folder.write("process.sh", "if then fi");
    assert.equal((await prime.ask()).result, 1);
    await agent.says(/syntax error.*the last good version goes on/);
    folder.write("process.sh", good(2));
    assert.equal((await prime.ask()).result, 2);
  });

  test("leaves transactions waiting while it cannot be started", async (t) => {
    const text = `#!/bin/sh\n${OK}\n`;
    const { prime, folder, agent } = await setUp(t, { files: { contract: text }, settings: { contract: "contract" } });
    await prime.ask();
    rmSync(folder.at("contract"));
    const id = prime.submit();
    await agent.says(/cannot be started.*no such file/);
    folder.write("next", text);
    renameSync(folder.at("next"), folder.at("contract"));
    assert.deepEqual([(await prime.answerTo(id)).result, prime.streams.length], [1, 1]);
  });

  for (const [interpreter, code] of [
    ["bash", 'echo "{\\"data\\": \\"$MODE\\"}"'],
    ["python3", 'import json, os; print(json.dumps({"data": os.environ["MODE"]}))'],
  ]) {
    test(`sets the variables of a #! line that runs ${interpreter} through env`, async (t) => {
      const files = { run: `#!/usr/bin/env -S MODE=live ${interpreter}\n${code}\n` };
      const { prime } = await setUp(t, { files, settings: { contract: "run" } });
      assert.equal((await prime.ask()).result, "live");
    });
  }

  const unloadable = {
    "a #! line with env alone": ["#!/usr/bin/env\n", /interpreter "" is missing/],
    "CRLF line ends": ["#!/bin/bash\r\necho\r\n", /Windows \(CRLF\) line ends/],
    "a missing interpreter": ["#!/usr/bin/env no-such-shell\n", /interpreter "no-such-shell" is missing/],
    "a syntax error": ["echo\nif then fi\n", /line 2: syntax error/],
  };
  for (const [name, [text, message]] of Object.entries(unloadable)) {
    test(`stops the start on ${name}`, async (t) => {
      const { agent } = await setUp(t, { files: { "process.sh": text } });
      assert.equal(await agent.exited, 78);
      assert.match(agent.stderr, message);
    });
  }
});
