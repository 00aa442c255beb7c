import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { describe, test } from "node:test";
import { Folder, Process, PUPPET, run, setUp } from "../support/agent.mjs";
import { startDev } from "../support/dev.mjs";
import { fixture, PROTO } from "../support/prime.mjs";

const ECHO = { "process.js": "export default (tx, env) => ({ data: [JSON.parse(tx).payload, env.A] });" };

describe("a user's file", { concurrency: 2 }, () => {
  test("that is over max_transaction_bytes is refused unparsed, though not for its indentation", async (t) => {
    const folder = new Folder({ ...ECHO, "big.json": `[${"1,".repeat(600)}`, "wide.json": `[${" ".repeat(2000)}1]` });
    const invoke = (file) => run(t, folder, ["invoke", file, "--json", "--max-transaction-bytes", "1000"]);
    const big = await invoke("big.json");
    assert.deepEqual([big.status, /over max_transaction_bytes/.test(JSON.parse(big.stdout).error)], [1, true]);
    assert.equal((await invoke("wide.json")).status, 0);
  });

  test("of tests may have a key that looks like a number", async (t) => {
    const text = 'cases:\n  - {name: a, input: {1.50: x}, expect: {result: [{"1.50": x}, b]}, env: {A: b}}\n';
    const { status, output } = await run(t, new Folder({ ...ECHO, "tests.yaml": text }), ["test"]);
    assert.equal(status, 0, output);
  });

  test("of tests may use one anchor in many cases, also through a merge", async (t) => {
    const cases = Array.from(
      { length: 150 },
      (_, n) => `  - {name: c${n}, input: *i, env: {<<: *e}, expect: {result: [*i, b]}}\n`,
    );
    const first = "  - {name: first, input: &i {to: zoe}, env: &e {A: b}, expect: {output_to_chain: false}}\n";
    const { status, output } = await run(
      t,
      new Folder({ ...ECHO, "tests.yaml": `cases:\n${first}${cases.join("")}` }),
      ["test"],
    );
    assert.deepEqual([status, /151 passed/.test(output)], [0, true], output);
  });

  test("is read as protoc and OpenSSL read it, with a comment in any code page", async (t) => {
    const commented = (comment, path) => Buffer.concat([Buffer.from(comment, "latin1"), readFileSync(path)]);
    const files = {
      ...PUPPET,
      "proto/remote_sc.proto": commented("// caf\xe9\n", PROTO),
      "ca.pem": commented("Soci\xe9t\xe9\n", fixture("tls/ca.pem")),
    };
    const settings = { use_tls: true, tls_cert_path: "ca.pem" };
    const { prime } = await setUp(t, { files, settings, prime: { cert: "server.pem" } });
    assert.equal((await prime.ask()).error, "");
  });

  test("is refused with the name of its encoding or its fence", async (t) => {
    const python = Buffer.from("\ufeffdef process(*_): pass", "utf16le");
    const folder = new Folder({ "process.py": python, "in.json": "{}", "fenced.json": "```json\n{}\n```\n" });
    assert.match((await run(t, folder, ["invoke", "in.json"])).stderr, /process.py cannot be loaded: this is UTF-16LE/);
    assert.match((await run(t, folder, ["invoke", "fenced.json"])).stderr, /fenced.json:1:1: .*Markdown code fence/);
  });
});

test("the request that `agent dev` suggests succeeds on the starter contract", async (t) => {
  const folder = new Folder();
  await run(t, folder, ["init"]);
  const { dev } = await startDev(t, folder);
  const [, data, url] = await dev.says(/curl -d (.*) (http:\S+)\n/);
  const shell = new Process(t, ["sh", "-c", `printf %s ${data}`]);
  await shell.exited;
  const { result } = await (await fetch(url, { method: "POST", body: shell.stdout })).json();
  assert.equal(result.fee, 25);
});
