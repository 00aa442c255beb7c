import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { cpSync, existsSync } from "node:fs";
import { test } from "node:test";
import { Folder, Process, ROOT } from "../support/agent.mjs";
import { Prime } from "../support/prime.mjs";
import { until } from "../support/wait.mjs";

const inFolder =
  (cwd) =>
  (program, ...args) =>
    execFileSync(program, args, { cwd, encoding: "utf8" });

/** A git repository of the working tree as it stands, committed or not. */
function snapshot() {
  const folder = new Folder();
  const files = inFolder(ROOT)("git", "ls-files", "--cached", "--others", "--exclude-standard").trim().split("\n");
  for (const file of files.filter((name) => existsSync(ROOT + name))) cpSync(ROOT + file, folder.at(file));
  const git = (...args) =>
    inFolder(folder.path)("git", "-c", "user.name=test", "-c", "user.email=test@example.com", ...args);
  git("init", "--quiet");
  git("add", ".");
  git("commit", "--quiet", "-m", "snapshot");
  return folder;
}

const SOURCES = {
  "the packed tarball": (home) =>
    home.at(inFolder(ROOT)("npm", "pack", "--silent", "--pack-destination", home.path).trim()),
  "a git URL": () => `git+file://${snapshot().path}`,
};

for (const [name, source] of Object.entries(SOURCES)) {
  test(`npm install of ${name} gives a working agent and its types`, async (t) => {
    const home = new Folder({ "package.json": "{}" });
    const sh = inFolder(home.path);
    sh("npm", "install", "--silent", source(home));
    const agent = home.at("node_modules/.bin/agent");
    sh(agent, "init", "--lang", "ts");
    assert.match(sh(agent, "test"), /3 passed, 0 failed/);

    const prime = await Prime.start(t);
    const running = new Process(t, [agent], { cwd: home.configure(prime.address).path });
    assert.equal((await prime.ask({ to: "zoe", amount: 300 })).result.fee, 3);
    assert.equal(await running.stop(), 0);

    home.write(
      "typed.ts",
      'import type { ProcessResult } from "prime-agent";\n// @ts-expect-error\nexport const result: ProcessResult = { outputToChain: 1 };',
    );
    sh(`${ROOT}node_modules/.bin/tsc`, "--noEmit", "--strict", "--module", "preserve", "typed.ts", "process.ts");
  });
}

test("deno task agent runs the same program", () => {
  const args = ["task", "agent", "test", "examples/tests.yaml", "--contract", "examples/typescript/process.ts"];
  assert.match(inFolder(ROOT)(`${ROOT}node_modules/.bin/deno`, ...args), /3 passed, 0 failed/);
});

test("npm start on a fresh clone installs, answers its samples and keeps serving", async (t) => {
  const started = new Process(t, ["npm", "start", "--", "--http-port", "0"], { cwd: snapshot().path });
  try {
    await until(
      () => /"to":"carol","balance":5/.test(started.stdout) && /alice has 0/.test(started.stdout),
      () => started.output,
      300_000,
    );
    const [url] = await started.says(/http:\/\/127.0.0.1:\d+/);
    const reply = await fetch(`${url}/tx`, { method: "POST", body: '{"from": "alice", "to": "bob", "amount": 70}' });
    assert.equal((await reply.json()).result.balance, 95);
  } finally {
    await started.stop();
  }
});
