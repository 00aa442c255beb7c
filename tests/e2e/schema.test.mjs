import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { describe, test } from "node:test";
import { Folder, PUPPET, run, setUp, start } from "../support/agent.mjs";
import { startHttp2 } from "../support/network.mjs";
import { fixture } from "../support/prime.mjs";

const OTHER = fixture("other.proto");
const TEXT = readFileSync(OTHER, "utf8");

describe("the schema", { concurrency: 3 }, () => {
  const sources = {
    "the file beside the config": [{ files: { ...PUPPET, "proto/remote_sc.proto": TEXT } }, "proto/remote_sc.proto"],
    proto_path: [{ settings: { proto_path: OTHER } }, "other.proto"],
    "reflection v1": [{ prime: { reflection: "v1" } }, "server reflection"],
    "reflection v1alpha": [{ prime: { reflection: "v1alpha" } }, "server reflection"],
  };
  for (const [name, [options, logged]] of Object.entries(sources)) {
    test(`is bound by field name from ${name}`, async (t) => {
      const { prime, agent } = await setUp(t, { ...options, prime: { proto: OTHER, ...options.prime } });
      const answer = await prime.ask(
        { tell: true, log: "hello" },
        { env: { TZ: "UTC" }, secrets: { SC_SECRET_A: "abc" } },
      );
      assert.deepEqual([answer.result.envVars, answer.result.secrets], [{ TZ: "UTC" }, { SC_SECRET_A: "abc" }]);
      assert.deepEqual([answer.logs, answer.outputToChain], ["hello\n", true]);
      assert.equal((await prime.ask({ act: "fail" })).error, "told to fail");
      assert.match(agent.output, new RegExp(`/dragonchain.prime.v2.RemoteContracts/Run, as given by .*${logged}`));
    });
  }

  test("is asked for when the server does not know the built-in service", async (t) => {
    const { folder, agent } = await setUp(t, { prime: { proto: OTHER } });
    await agent.says(/built-in schema[\s\S]*UNIMPLEMENTED.*proto_path/);
    await agent.stop();
    assert.match((await run(t, folder, ["doctor"])).stdout, /FAILED +schema .*proto_path/);
  });

  test("with other numbers under the built-in name runs nothing, and is asked for", async (t) => {
    const renamed = TEXT.replace("dragonchain.prime.v2", "remote_sc").replace(
      "RemoteContracts",
      "SmartContractService",
    );
    const { prime, folder, agent } = await setUp(t, {
      prime: { proto: new Folder({ "a.proto": renamed }).at("a.proto") },
    });
    prime.submit();
    await agent.says(/field numbers may differ.*proto_path/);
    assert.deepEqual([folder.starts, prime.answers], [[], []]);
  });

  test("is the built-in one when reflection never answers", async (t) => {
    const paths = [];
    const address = await startHttp2(t, () => {}, { onOther: (_stream, path) => paths.push(path) });
    await start(t, new Folder(PUPPET).configure(address, { connect_timeout_seconds: 6 })).says(
      /built-in schema[\s\S]*connected to/,
    );
    assert.match(paths[0], /grpc.reflection.v1\./);
  });

  const broken = {
    "lacks a field": [TEXT.replace("string logs = 5;", ""), /the response has no field logs/],
    "has a field of another type": [
      TEXT.replace("bool output", "string output"),
      /output_to_chain must be bool, not string/,
    ],
    "does not parse": [TEXT.replace("int64 priority = 4;", "int64 priority 4;"), /not a valid .proto file.*line 16/],
  };
  for (const [name, [text, message]] of Object.entries(broken)) {
    test(`is refused when it ${name}`, async (t) => {
      const { agent } = await setUp(t, { files: { ...PUPPET, "proto/remote_sc.proto": text } });
      assert.equal(await agent.exited, 78);
      assert.match(agent.stderr, message);
    });
  }
});
