import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { describe, test } from "node:test";
import { setUp } from "../support/agent.mjs";
import { API_KEY } from "../support/prime.mjs";

const SECRET = 'hunter2-"quoted"-tail';
const secrets = { SC_SECRET_TOKEN: SECRET };

describe("secrets", { concurrency: 3 }, () => {
  test("are masked in logs and errors, escaped or across the cut, there and here", async (t) => {
    const { prime, agent } = await setUp(t, { settings: { max_log_bytes: 100, log_level: "debug" } });
    const failed = await prime.ask(
      { log: JSON.stringify(secrets), act: "raw", value: { error: `bad ${SECRET}, ${API_KEY}` } },
      { secrets },
    );
    assert.deepEqual([failed.logs, failed.error], ['{"SC_SECRET_TOKEN":"[secret]"}\n', "bad [secret], [secret]"]);
    for (let pad = 45; pad < 105; pad += 4) {
      assert.doesNotMatch(
        (await prime.ask({ log: ".".repeat(pad) + SECRET + ".".repeat(100) }, { secrets })).logs,
        /hun|tail/,
      );
    }
    assert.doesNotMatch(agent.output, new RegExp(`hunter2|${API_KEY}`));
  });

  test("in a result draw a warning, never reach the journal, and come back byte for byte", async (t) => {
    const { prime, folder, agent } = await setUp(t);
    const options = { id: "leak", secrets, env: { SC_ENV_URL: `db://${SECRET}` } };
    const first = await prime.ask({ act: "echo", data: { SECRET } }, options);
    const again = await prime.ask({ act: "echo", data: { SECRET } }, options);
    assert.deepEqual([first.result, again.resultJson, folder.starts], [{ SECRET }, first.resultJson, ["leak"]]);
    await agent.says(/the result holds the value of SC_SECRET_TOKEN/);
    for (const name of readdirSync(folder.at(".agent")))
      assert.ok(!readFileSync(folder.at(`.agent/${name}`)).includes("hunter2"), name);
  });

  test("in a result are blocked by secret_in_result", async (t) => {
    const { prime } = await setUp(t, { settings: { secret_in_result: "block" } });
    const { resultJson, outputToChain, error } = await prime.ask({ act: "echo", data: SECRET }, { secrets });
    assert.deepEqual([resultJson, outputToChain], ["", false]);
    assert.match(error, /SC_SECRET_TOKEN.*blocked by secret_in_result/);
  });

  test("of the agent are not inherited, and the server cannot steer a loader", async (t) => {
    const env = { AGENT_NUM_WORKERS: "2", COPY: `Bearer ${API_KEY}`, HARMLESS: "yes" };
    const { prime, agent } = await setUp(t, { env });
    const steering = {
      LD_PRELOAD: "x",
      PATH: "x",
      BASH_ENV: "x",
      NODE_OPTIONS: "x",
      PYTHONPATH: "x",
      "BASH_FUNC_ls%%": "x",
    };
    const { result } = await prime.ask({ tell: true }, { env: { ...steering, TZ: "UTC" }, secrets: steering });
    assert.deepEqual([result.envVars, result.secrets], [{ TZ: "UTC" }, {}]);
    assert.deepEqual(
      [result.env.AGENT_NUM_WORKERS, result.env.COPY, result.env.HARMLESS],
      [undefined, undefined, "yes"],
    );
    await agent.says(/dropped the variable \\"LD_PRELOAD/);
  });
});
