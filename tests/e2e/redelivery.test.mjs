// A transaction that comes again, after the secrets or the settings have changed.
import assert from "node:assert/strict";
import { copyFileSync, readdirSync, readFileSync } from "node:fs";
import { describe, test } from "node:test";
import { Folder, PUPPET, run, setUp, start } from "../support/agent.mjs";
import { EVALUATOR } from "../support/evaluators.mjs";
import { fixture, Prime, transactionJson } from "../support/prime.mjs";

async function restart(t, { prime, folder, agent }, settings) {
  await agent.stop();
  return start(t, folder.configure(prime.address, settings));
}

const onDisk = (folder, text) =>
  readdirSync(folder.at(".agent")).some((name) => readFileSync(folder.at(`.agent/${name}`)).includes(text));

describe("a re-delivery", { concurrency: 3 }, () => {
  test("is recognised whichever secrets are known, and wherever their text occurs", async (t) => {
    const parts = await setUp(t);
    const { prime, folder } = parts;
    const ask = (id, secrets, block_id) =>
      prime.ask({}, { id, secrets, json: transactionJson(id, { to: "acct_12345678", n: 1234567 }, { block_id }) });
    const sets = [
      {},
      { A: "acct_12345678" },
      { B: "acct_12345678", A: "rotated-value" },
      { A: "1234567", B: "header" },
      { A: "block-77" },
    ];
    const firsts = [];
    for (const [n, secrets] of sets.entries()) {
      parts.agent = await restart(t, parts);
      firsts.push(await ask(`t${n}`, secrets, "block-77"));
      for (const [earlier, first] of firsts.entries()) assert.deepEqual(await ask(`t${earlier}`, secrets, "78"), first);
    }
    await restart(t, parts);
    for (const [n, first] of firsts.entries()) assert.deepEqual(await ask(`t${n}`, {}, "79"), first);
    assert.equal(folder.starts.length, sets.length);
  });

  const SECRET = { SC_SECRET_A: "leaked-old-value" };
  const refusals = {
    "its secret was rotated": [{}, { SC_SECRET_A: "brand-new-value" }, /held the value of SC_SECRET_A/],
    "secret_in_result now blocks": [{ secret_in_result: "block" }, SECRET, /blocked by secret_in_result/],
    "max_response_bytes was lowered": [{ max_response_bytes: 1024 }, SECRET, /max_response_bytes \(1024\)/],
  };
  for (const [name, [settings, secrets, reason]] of Object.entries(refusals)) {
    test(`gets an error that says that it was applied, and does not run, if ${name}`, async (t) => {
      const parts = await setUp(t, { files: EVALUATOR });
      const ask = (given) => parts.prime.ask("return secrets.SC_SECRET_A.padEnd(2000)", { id: "paid", secrets: given });
      const first = await ask(SECRET);
      parts.agent = await restart(t, parts, settings);
      const { resultJson, outputToChain, error } = await ask(secrets);
      assert.deepEqual(
        [resultJson, outputToChain, /was applied/.test(error), reason.test(error)],
        ["", false, true, true],
      );
      await parts.agent.says(/"level":"error".*was applied/);
      await restart(t, parts);
      assert.deepEqual([await ask(SECRET), parts.folder.starts], [first, ["paid"]]);
    });
  }
});

describe("a secret of an earlier transaction", { concurrency: 2 }, () => {
  test("is kept off the disk, and counts for secret_in_result", async (t) => {
    const { prime, folder, agent } = await setUp(t, { files: EVALUATOR });
    await prime.ask("globalThis.token = secrets.SC_SECRET_A", { secrets: { SC_SECRET_A: "hunter2-hunter2" } });
    const options = { id: "later", env: { URL: "db://hunter2-hunter2" }, secrets: { SC_SECRET_A: "rotated-rotated" } };
    const ask = () => prime.ask("return token // hunter2-hunter2", options);
    assert.deepEqual([(await ask()).result, (await ask()).result], ["hunter2-hunter2", "hunter2-hunter2"]);
    await agent.says(/the result holds the value of SC_SECRET_A/);
    assert.equal(onDisk(folder, "hunter2"), false);
  });

  test("is not forgotten while its transaction runs, however many others come", async (t) => {
    const { prime, folder } = await setUp(t, { files: EVALUATOR });
    const slow = prime.submit("await until('go'); console.log(secrets.A)", { secrets: { A: "hunter2-hunter2" } });
    await Promise.all(Array.from({ length: 300 }, (_, n) => prime.ask("", { secrets: { A: `token-number-${n}` } })));
    folder.write("go");
    assert.equal((await prime.answerTo(slow)).logs, "[secret]\n");
  });
});

describe("a journal of format 1", { concurrency: 2 }, () => {
  async function withFormat1(t) {
    const prime = await Prime.start(t);
    const folder = new Folder({ ...PUPPET, ".agent/journal.db": "" }).configure(prime.address);
    copyFileSync(fixture("journal-v1.db"), folder.at(".agent/journal.db"));
    return { prime, folder, bytes: () => readFileSync(folder.at(".agent/journal.db")) };
  }

  test("is not changed by readers, nor by a start that fails", async (t) => {
    const { folder, bytes } = await withFormat1(t);
    for (const args of [["journal", "verify"], ["journal", "export"], ["replay"], ["doctor"]])
      await run(t, folder, args);
    folder.write("process.js", "let = = 1");
    assert.equal((await run(t, folder, [])).status, 78);
    assert.ok(bytes().equals(readFileSync(fixture("journal-v1.db"))));
  });

  test("is upgraded with every record and hash as it was, and recognised without its secret", async (t) => {
    const { prime, folder, bytes } = await withFormat1(t);
    const exported = async () => (await run(t, folder, ["journal", "export"])).stdout;
    const before = await exported();
    const agent = start(t, folder);
    await agent.says(/upgraded from format 1 to 2/);
    const { error } = await prime.ask({ act: "echo", data: "fixture-secret" }, { id: "three" });
    assert.match(error, /was applied.*SC_SECRET_TOKEN/);
    await agent.stop();
    assert.deepEqual([await exported(), bytes().readUInt32BE(60), folder.starts], [before, 2, []]);
  });
});

test("a reload applies order_by to what is already waiting", async (t) => {
  const { prime, folder, agent } = await setUp(t, { settings: { num_workers: 1 } });
  const ids = [{ until: "go" }, { sleep: 200 }, { sleep: 100 }, {}].map((payload) =>
    prime.submit({ ...payload, key: 1 }),
  );
  await folder.started(ids[0]);
  folder.configure(prime.address, { order_by: "payload.key" });
  folder.write("process.js", `${PUPPET["process.js"]}console.log("loaded again");`);
  agent.child.kill("SIGHUP");
  await agent.says(/loaded again/);
  await run(t, folder, ["status"]);
  folder.write("go");
  await prime.drained();
  assert.deepEqual(
    folder.notes.map(([what, id]) => `${what} ${id}`),
    ids.flatMap((id) => [`start ${id}`, `end ${id}`]),
  );
});
