import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { request } from "node:http";
import { describe, test } from "node:test";
import grpc from "@grpc/grpc-js";
import loader from "@grpc/proto-loader";
import { Folder, PUPPET, run, start } from "../support/agent.mjs";
import { startDev } from "../support/dev.mjs";
import { API_KEY, fixture, Prime } from "../support/prime.mjs";
import { freePort, until } from "../support/wait.mjs";

describe("an author", { concurrency: 2 }, () => {
  for (const [language, file] of Object.entries({
    ts: "process.ts",
    js: "process.js",
    python: "process.py",
    bash: "process.sh",
  })) {
    test(`goes from init through dev and test to a running agent, in ${language}`, async (t) => {
      const folder = new Folder();
      const transfer = { to: "zoe", amount: 300 };
      assert.equal((await run(t, folder, ["init", "--lang", language])).status, 0);
      assert.match(folder.read("config.yaml"), /^secret_in_result: block$/m);

      const { dev, send } = await startDev(t, folder);
      const reply = await send(transfer);
      assert.deepEqual(reply, {
        transaction_id: reply.transaction_id,
        result: { ...transfer, fee: 3 },
        output_to_chain: true,
        logs: "sending 300 to zoe\n",
        error: "",
      });
      const source = folder.read(file);
      folder.write(file, `${source}\n)(`);
      await dev.says(/the old version goes on.*cannot be loaded/);
      assert.equal((await send(transfer)).result.fee, 3);
      folder.write(file, source.replace("sending", "now sending"));
      await dev.says(/INFO +reloaded/);
      assert.equal((await send(transfer)).logs, "now sending 300 to zoe\n");
      assert.deepEqual([await dev.stop(), existsSync(folder.at(".agent"))], [0, false]);

      assert.match((await run(t, folder, ["test"])).stdout, /3 passed, 0 failed/);
      assert.match((await run(t, folder, [])).stderr, /api_key is still a placeholder/);
      const prime = await Prime.start(t);
      const values = [prime.address, "chain", "contract", API_KEY];
      folder.write(
        "config.yaml",
        folder.read("config.yaml").replace(/<.*>/g, () => values.shift()),
      );
      start(t, folder);
      assert.equal((await prime.ask(transfer)).result.fee, 3);
    });
  }

  test("has nothing overwritten by init", async (t) => {
    const folder = new Folder({ "new/config.yaml": "mine" });
    const { status, stderr } = await run(t, folder, ["init", "new"]);
    assert.deepEqual(
      [status, /already has config.yaml/.test(stderr), folder.read("new/config.yaml"), folder.read("new/process.ts")],
      [1, true, "mine", ""],
    );
  });

  test("invokes with variables, secrets and a file as Windows saves it", async (t) => {
    const utf16 = Buffer.from('\ufeff{\r\n"tell": "é"\r\n}\r\n', "utf16le");
    const folder = new Folder({
      ...PUPPET,
      "tx.json": utf16,
      ".env": "\ufeff# note\r\nA='1 2'\r\nexport SC_SECRET_B=x\r\n",
      "bad.json": '{\n  "a": 1,\n}',
    });
    const flags = ["--env", "SC_ENV_X=a=b", "--env", "TZ=CET", "--secrets-file", ".env", "--secret", "B=y", "--json"];
    const { txJson, envVars, secrets } = JSON.parse(
      (await run(t, folder, ["invoke", "tx.json", ...flags])).stdout,
    ).result;
    assert.deepEqual([JSON.parse(txJson).payload, secrets], [{ tell: "é" }, { SC_SECRET_A: "1 2", SC_SECRET_B: "y" }]);
    assert.deepEqual([envVars.SC_ENV_X, envVars.TZ, envVars.SMART_CONTRACT_ID], ["a=b", "CET", "local-contract"]);
    const failing = await run(t, folder, ["invoke", "-"], { input: '{"act": "fail", "log": "hello"}' });
    assert.match(failing.stdout, /^failed in .*\nerror:\n {2}told to fail\nlogs:\n {2}hello\n$/);
    assert.equal(failing.status, 1);
    assert.match((await run(t, folder, ["invoke", "bad.json"])).stderr, /bad.json:3:1: this is not valid JSON/);
  });

  test("gets a diff, exit 1 and a JUnit report from a failing case", async (t) => {
    const cases = `cases:
  - { name: exact, input: { act: bigint }, expect: { result: { n: 1208925819614629174706176 } } }
  - { name: "<last> digit", input: { act: bigint }, expect: { result: { n: 1208925819614629174706177 } } }
  - { name: surprise, input: { act: fail }, expect: { output_to_chain: false } }
  - { name: typed, input: { tell: true }, env: { A: 007, B: 1.10 }, expect: { result_contains: { envVars: { A: "007", B: "1.10" } } } }
`;
    const folder = new Folder({ ...PUPPET, "tests.yaml": cases });
    const { status, stdout } = await run(t, folder, ["test", "--junit", "out/report.xml"]);
    assert.match(
      stdout,
      /FAIL {2}<last> digit \(tests.yaml:3\)\n +result.n\n +expected: \d+177\n +got: +\d+176\n.*surprise[\s\S]*told to fail[\s\S]*2 passed, 2 failed/,
    );
    assert.match(folder.read("out/report.xml"), /tests="4" failures="2"[\s\S]*name="&#60;last&#62; digit".*<failure/);
    assert.equal(status, 1);
  });

  test("is told of a table that tests nothing", async (t) => {
    const tables = {
      "": /has no cases/,
      "cases: []": /at least one case/,
      "cases:\n  - { name: a, input: 1 }": /:2: .*expects nothing/,
      "cases:\n  - { name: a, input: 1, expect: {} }": /expects nothing/,
      "cases:\n  - name: a\n    input: 1\n    expect:\n      reslut: 1": /:5: reslut .*did you mean result/,
    };
    for (const [table, message] of Object.entries(tables)) {
      const { status, stderr } = await run(t, new Folder({ ...PUPPET, "tests.yaml": table }), ["test"]);
      assert.match(stderr, message);
      assert.equal(status, 78);
    }
  });

  test("sees dev reload when a file that the contract imports changes, wherever it is", async (t) => {
    const folder = new Folder({
      "app/process.js": 'import { n } from "../lib/n.js"; export default () => ({ data: n });',
      "lib/n.js": "export const n = 1;",
    });
    const { send } = await startDev(t, { path: folder.at("app") });
    const whole = { header: { txn_id: "same" }, payload: {} };
    assert.equal((await send(whole)).result, 1);
    folder.write("lib/n.js", "export const n = 2;");
    await until(async () => (await send(whole)).result === 2);
  });

  test("gets batches answered by dev, and too much or a foreign caller refused", async (t) => {
    const configured = await Prime.start(t);
    const { url, post } = await startDev(t, new Folder(PUPPET).configure(configured.address));
    const batch = (count) => Array.from({ length: count }, (_, data) => ({ act: "echo", data }));
    assert.deepEqual(
      (await (await post("/txs", batch(1024))).json()).map(({ result }) => result),
      batch(1024).map(({ data }) => data),
    );
    const status = (headers, method = "GET", path = "/") =>
      new Promise((resolve) =>
        request(url + path, { method, headers }, (response) => resolve(response.resume().statusCode))
          .on("error", () => {})
          .end(),
      );
    const statuses = [
      (await post("/txs", batch(1025))).status,
      await status({ "content-length": 33 << 20, connection: "close" }, "POST", "/txs"),
      (await post("/tx", "{")).status,
      (await post("/tx", {}, { origin: "http://evil.test" })).status,
      await status({ host: "evil.test" }),
      await status({}),
    ];
    assert.deepEqual([statuses, configured.streams.length], [[413, 413, 400, 403, 403, 200], 0]);
  });

  test("sees dev recover from each fault with one run", async (t) => {
    const folder = new Folder(PUPPET);
    const { dev, post, send } = await startDev(t, folder);
    for (const fault of ["cut", "drop", "restart"]) {
      const reply = send({ header: { txn_id: fault }, payload: { until: fault } });
      await folder.started(fault);
      await post(`/link/${fault}`);
      folder.write(fault);
      assert.equal((await reply).result.id, fault);
    }
    assert.deepEqual(folder.starts, ["cut", "drop", "restart"]);
    assert.match(dev.output, /a ping went unanswered/);
  });

  test("checks the key that api_key_file holds, with --no-contract", async (t) => {
    const port = await freePort();
    const settings = { api_key: undefined, api_key_file: "key" };
    const folder = new Folder({ ...PUPPET, key: API_KEY }).configure(`127.0.0.1:${port}`, settings);
    await startDev(t, folder, "--no-contract", "--grpc-port", String(port));
    const doctor = (env) => run(t, folder, ["doctor"], { env });
    assert.match((await doctor({ AGENT_API_KEY: "wrong" })).stdout, /FAILED +credentials/);
    assert.match((await doctor({})).stdout, /ok +credentials/);
  });

  test("takes any key if api_key_file is not on this machine, with --no-contract", async (t) => {
    const port = await freePort();
    const folder = new Folder(PUPPET).configure(`127.0.0.1:${port}`, { api_key: undefined, api_key_file: "absent" });
    await startDev(t, folder, "--no-contract", "--grpc-port", String(port));
    assert.match((await run(t, folder, ["doctor"], { env: { AGENT_API_KEY: "any" } })).stdout, /ok +credentials/);
  });

  test("serves a template's own client, on its own schema, with --no-contract", async (t) => {
    const port = await freePort();
    const folder = new Folder({ "proto/remote_sc.proto": readFileSync(fixture("other.proto")) });
    const { send } = await startDev(t, folder, "--no-contract", "--grpc-port", String(port));
    const { RemoteContracts } = grpc.loadPackageDefinition(loader.loadSync(fixture("other.proto"))).dragonchain.prime
      .v2;
    const client = new RemoteContracts(`127.0.0.1:${port}`, grpc.credentials.createInsecure(), {
      "grpc.enable_http_proxy": 0,
    });
    t.after(() => client.close());
    const refusal = await new Promise((resolve) => client.Run().on("error", resolve));
    assert.deepEqual([refusal.code, refusal.details], [16, "missing chain ID"]);

    const metadata = new grpc.Metadata();
    for (const name of ["x-api-key", "x-chain-id", "x-smart-contract-id"]) metadata.set(name, "any");
    const call = client.Run(metadata).on("error", () => {});
    call.on("data", ({ transactionId, transactionJson }) => call.write({ transactionId, resultJson: transactionJson }));
    assert.deepEqual((await send({ n: 1 })).result.payload, { n: 1 });
  });
});
