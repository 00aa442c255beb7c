// Each contract is run as its template would run it, by `tsc && node` or plain Python, and then by the agent.
// The answers must be equal.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { cpSync, readFileSync, symlinkSync } from "node:fs";
import { describe, test } from "node:test";
import { LIBRARY_CONTRACTS } from "../fixtures/libraries/contracts.mjs";
import { Folder, Process, ROOT } from "../support/agent.mjs";
import { fromCondaForge } from "../support/conda-forge.mjs";
import { fixture, Prime } from "../support/prime.mjs";
import { PYTHON_PROGRAMS } from "../support/python-programs.mjs";
import { bootSystemd } from "../support/systemd.mjs";
import { PROGRAMS, project } from "../support/typescript-programs.mjs";

const TRANSACTION = '{"payload":{"amount":5}}';

const libraries = new Folder();
for (const name of ["package.json", "package-lock.json"]) cpSync(fixture(`libraries/${name}`), libraries.at(name));
execFileSync("npm", ["ci", "--ignore-scripts", "--no-bin-links", "--no-audit", "--no-fund"], { cwd: libraries.path });
/** The oldest Node that is supported has module hooks like no later one. Neither Debian nor conda-forge has a build. */
const OLDEST_NODE = libraries.at("node_modules/node-18.0/bin/node");
const nodeOf = (version) => `${fromCondaForge(`nodejs=${version}`)}/bin/node`;

const EXECUTABLE = [`${ROOT}dist/agent`];
const BUN_SOURCE = [`${ROOT}scripts/agent`];
const DENO_SOURCE = [`${ROOT}node_modules/deno/deno`, "run", "--quiet", "--allow-all", `${ROOT}src/main.ts`];

/** Up to 24, each of these Nodes takes module hooks in another way. */
const WAYS = {
  "the executable": [EXECUTABLE, "built-in"],
  "the source on Deno": [DENO_SOURCE, "built-in"],
  "Node 18.0": [EXECUTABLE, OLDEST_NODE],
  "Node 18.20, from the source on Bun": [BUN_SOURCE, nodeOf("18.20.5")],
  "Node 20.5": [EXECUTABLE, nodeOf("20.5.1")],
  "Node 24": [EXECUTABLE, nodeOf("24.16.0")],
  "Node 26": [EXECUTABLE, nodeOf("26.10.0")],
};

const TEMPLATE_MAIN = `import("./dist/process.js").then(async (contract) => {
  const { data, outputToChain = false } = await contract.processTransaction(${JSON.stringify(TRANSACTION)}, {}, {});
  require("node:fs").writeFileSync("answer.json", JSON.stringify({ resultJson: JSON.stringify(data), outputToChain }));
  process.exit();
});`;

async function byTemplate(t, folder) {
  const succeed = async (...argv) => {
    const command = new Process(t, [process.execPath, ...argv], { cwd: folder.path });
    assert.equal(await command.exited, 0, command.output);
    return command.output;
  };
  await succeed(libraries.at("node_modules/typescript/bin/tsc"), "--skipLibCheck");
  folder.write("main.cjs", TEMPLATE_MAIN);
  const logs = await succeed("main.cjs");
  return { ...JSON.parse(folder.read("answer.json")), logs, error: "" };
}

async function byAgent(t, folder, [argv, contract_runtime]) {
  const prime = await Prime.start(t);
  folder.configure(prime.address, { contract_runtime, journal: false });
  const agent = new Process(t, argv, { cwd: folder.path });
  await agent.says(/"started"/);
  const { resultJson, outputToChain, logs, error } = await prime.ask({}, { json: TRANSACTION });
  await agent.stop();
  return { answer: { resultJson, outputToChain, logs, error }, agentLog: agent.stderr };
}

function compare(name, makeFolder, { expected, only }) {
  test(name, async (t) => {
    const folder = makeFolder();
    const wanted = await byTemplate(t, folder);
    if (expected !== undefined) assert.deepEqual(JSON.parse(wanted.resultJson), expected);
    for (const [where, way] of Object.entries(WAYS)) {
      await t.test(`on ${where}`, async (t) => {
        const { answer, agentLog } = await byAgent(t, folder, way);
        if (only !== "node" || way[1] !== "built-in" || !answer.error) assert.deepEqual(answer, wanted);
        else assert.match(answer.error + (/undici/.test(name) ? agentLog : ""), /contract_runtime: node/);
      });
    }
  });
}

describe("the agent answers as tsc && node does", { concurrency: 2 }, () => {
  for (const [name, program] of Object.entries(PROGRAMS)) compare(name, () => new Folder(program.files), program);

  for (const [name, contract] of Object.entries(LIBRARY_CONTRACTS)) {
    const makeFolder = () => {
      const options = { strict: true, esModuleInterop: true, ...contract.options };
      const folder = new Folder(project(options, contract.source, contract.files));
      symlinkSync(libraries.at("node_modules"), folder.at("node_modules"));
      return folder;
    };
    compare(name, makeFolder, contract);
  }
});

const PYTHON_MAIN = `import asyncio, inspect, json
import process
result = process.process(${JSON.stringify(TRANSACTION)}, {}, {})
result = asyncio.run(result) if inspect.iscoroutine(result) else result
fields = result if isinstance(result, dict) else vars(result)
text = json.dumps(fields["data"], ensure_ascii=False, separators=(",", ":"))
with open("answer.json", "w") as answer:
    json.dump({"resultJson": text, "outputToChain": fields.get("output_to_chain", False)}, answer)`;

describe("the agent answers as plain Python does", { concurrency: 2 }, () => {
  for (const [name, { source, files, leaves = [] }] of Object.entries(PYTHON_PROGRAMS)) {
    test(name, async (t) => {
      const [plain, hosted] = [{ "main.py": PYTHON_MAIN }, {}].map(
        (main) => new Folder({ "process.py": source, ...files, ...main }),
      );
      const python = new Process(t, ["python3", "main.py"], { cwd: plain.path });
      assert.equal(await python.exited, 0, python.output);
      const { answer } = await byAgent(t, hosted, [EXECUTABLE]);
      assert.deepEqual(answer, { ...JSON.parse(plain.read("answer.json")), logs: python.output, error: "" });
      for (const file of leaves) assert.deepEqual(readFileSync(hosted.at(file)), readFileSync(plain.at(file)), file);
    });
  }
});

test("the service runs TypeScript from its read-only folder, on a Node that only the installing user had", async (t) => {
  const { at, sh, write } = await bootSystemd(t);
  const prime = await Prime.start(t);
  const { files, expected } = PROGRAMS["class fields before ES2022"];
  for (const [name, text] of Object.entries(files)) write(`/root/app/${name}`, text);
  cpSync(OLDEST_NODE, at("/root/.versions/bin/node"));
  for (const contract_runtime of ["built-in", "node"]) {
    write("/root/app/config.yaml", new Folder().configure(prime.address, { contract_runtime }).read("config.yaml"));
    await sh("PATH=/root/.versions/bin:$PATH /root/agent service install --config /root/app/config.yaml");
    assert.deepEqual((await prime.ask({ amount: 5 })).result, expected);
  }
  assert.match(await sh("ps -ww -o args -u prime-agent"), /^\/opt\/prime-agent\/outside\/contract_runtime\/node /m);
});
