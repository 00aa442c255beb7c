import assert from "node:assert/strict";
import { test } from "node:test";
import { setUp } from "../support/agent.mjs";
import { fromCondaForge } from "../support/conda-forge.mjs";

const CONTRACT = `import sys
def process(transaction, env_vars, secrets, context):
    version = context.step("version", lambda key: "%d.%d" % sys.version_info[:2])
    context.state.set("count", context.state.get("count", 0) + 1)
    return {"data": [version, context.state.get("count")]}
`;

const onPython = (t, version) =>
  setUp(t, {
    files: { "process.py": CONTRACT },
    env: { PATH: `${fromCondaForge(`python=${version}`)}/bin:${process.env.PATH}` },
  });

for (const version of ["3.8", "3.15"]) {
  test(`a contract with state and a step runs on Python ${version}`, async (t) => {
    const { prime } = await onPython(t, version);
    assert.deepEqual((await prime.ask()).result, [version, 1]);
    assert.deepEqual((await prime.ask()).result, [version, 2]);
  });
}

test("a Python that is too old is named as the cause", async (t) => {
  const { agent } = await onPython(t, "3.7");
  assert.equal(await agent.exited, 78);
  assert.match(agent.stderr, /python3 is Python 3\.7, and the agent needs 3\.8 or later/);
});
