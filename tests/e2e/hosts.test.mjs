import assert from "node:assert/strict";
import { chmodSync, readFileSync } from "node:fs";
import { describe, test } from "node:test";
import { Folder, ROOT, run, setUp } from "../support/agent.mjs";
import { fixture } from "../support/prime.mjs";

const files = { "process.py": readFileSync(fixture("puppet.py"), "utf8") };

describe("a Python contract", { concurrency: 3 }, () => {
  test("gives a dict, an object or a coroutine, with print and logging as its logs", async (t) => {
    const { prime } = await setUp(t, { files });
    const dict = await prime.ask(
      "print('a') or logging.info('b') or os.write(1, b'raw') and {'data': [10**30, decimal.Decimal('1.10')]}",
    );
    assert.deepEqual([dict.resultJson, dict.logs], ["[1000000000000000000000000000000,1.10]", "a\nINFO root: b\n"]);
    const object = await prime.ask("SimpleNamespace(data='é\\ud800', output_to_chain=True, error=None)");
    assert.deepEqual([object.result, object.outputToChain], ["é\ufffd", true]);
    const awaited = await prime.ask("later(5)");
    assert.deepEqual([awaited.result, awaited.logs, prime.streams.length], [5, "awake\n", 1]);
  });

  test("runs on num_workers threads", async (t) => {
    const { prime } = await setUp(t, { files, settings: { num_workers: 3 } });
    const answers = await Promise.all([1, 2, 3].map((n) => prime.ask(`print(${n}) or {'data': meeting.wait()}`)));
    assert.deepEqual(
      [answers.map(({ result }) => result).sort(), answers.map(({ logs }) => logs)],
      [
        [0, 1, 2],
        ["1\n", "2\n", "3\n"],
      ],
    );
  });

  test("gets an error that names the cause, on one stream", async (t) => {
    const { prime } = await setUp(t, { files, settings: { transaction_timeout_seconds: 2 } });
    const cases = [
      ["1 / 0", /^ZeroDivisionError: division by zero$/],
      ["None", /expected an object or dict with data/],
      ["{'data': {1}}", /cannot be written as JSON/],
      ["{'data': 'x' * 5_000_000}", /max_response_bytes/],
      ["sys.exit(4)", /called sys.exit\(4\)/],
      ["os._exit(5)", /exited with status 5/],
      ["ctypes.string_at(0)", /SIGSEGV/],
      ["spin()", /timed out/],
      ["later(1, 999)", /timed out/],
    ];
    for (const [code, message] of cases) assert.match((await prime.ask(code)).error, message);
    assert.deepEqual([(await prime.ask("{'data': 1}")).result, prime.streams.length], [1, 1]);
  });

  test("runs on the folder's venv", async (t) => {
    const folder = new Folder({ ...files, ".venv/bin/python": '#!/bin/sh\nIN_VENV=yes exec python3 "$@"\n' });
    chmodSync(folder.at(".venv/bin/python"), 0o755);
    const { stdout } = await run(t, folder, ["invoke", "-", "--json"], { input: `"{'data': os.environ['IN_VENV']}"` });
    assert.equal(JSON.parse(stdout).result, "yes");
  });

  test("stops the start on a syntax error, with its line", async (t) => {
    const { agent } = await setUp(t, { files: { "process.py": "x = 1\ndef process(:\n" } });
    assert.equal(await agent.exited, 78);
    assert.match(agent.stderr, /line 2[\s\S]*SyntaxError/);
  });
});

describe("a host contract", { concurrency: 3 }, () => {
  /** Sends each transaction's text as its reply, with @ for the id. */
  const parrot = `import fs from "node:fs"; import readline from "node:readline";
    fs.writeSync(4, '{"type":"ready","protocol":' + process.argv[2] + '}\\n');
    for await (const line of readline.createInterface(fs.createReadStream("", { fd: 3 }))) {
      const { type, id, transaction_json } = JSON.parse(line);
      if (type === "run") fs.writeSync(4, transaction_json.replaceAll("@", id) + "\\n");
    }`;
  const host = (version) => ({
    files: { "host.mjs": parrot },
    settings: { contract: [process.execPath, "host.mjs", version], contract_kind: "host" },
  });

  test("is held to the protocol, and replaced when it breaks it", async (t) => {
    const { prime } = await setUp(t, host("1"));
    const replies = (json) => prime.ask({}, { json });
    const good = await replies(
      '{"type":"new"}\n{"type":"log","id":@,"text":"hi"}\n{"type":"answer","id":@,"result_json":"1.0"}',
    );
    assert.deepEqual([good.resultJson, good.logs], ["1.0", "hi"]);
    assert.match((await replies('{"type":"answer","id":@,"result_json":"{"}')).error, /result_json is not JSON/);
    assert.match(
      (await replies('{"type":"answer","id":@,"result_json":{}}')).error,
      /result_json of answer must be a string/,
    );
    assert.match((await replies("garbage")).error, /broke the host protocol/);
    assert.deepEqual([(await replies('{"type":"answer","id":@}')).error, prime.streams.length], ["", 1]);
  });

  test("is refused if it speaks another version", async (t) => {
    const { agent } = await setUp(t, host("2"));
    assert.equal(await agent.exited, 78);
    assert.match(agent.stderr, /speaks host protocol 2/);
  });

  test("the stdin example runs", async (t) => {
    const { stdout } = await run(
      t,
      new Folder(),
      ["invoke", "-", "--json", "-c", `${ROOT}examples/stdin/config.yaml`],
      { input: '{"header":{},"payload":1}' },
    );
    assert.deepEqual(JSON.parse(stdout).result, { bytes: 25 });
  });
});
