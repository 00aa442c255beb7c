import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { describe, test } from "node:test";
import { PUPPET, run, setUp } from "../support/agent.mjs";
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
