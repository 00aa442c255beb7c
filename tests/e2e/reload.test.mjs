import assert from "node:assert/strict";
import { copyFileSync, mkdirSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { describe, test } from "node:test";
import { AGENT, Folder, Process, PUPPET, run, setUp, start } from "../support/agent.mjs";
import { API_KEY, Prime } from "../support/prime.mjs";
import { freePort, until } from "../support/wait.mjs";

const version = (number, head = "") => `${head}\nexport default () => ({ data: ${number} });`;

/** Two releases, and a link `current` to the first. */
async function releases(t, settings) {
  const prime = await Prime.start(t);
  const folder = new Folder();
  const config = new Folder().configure(prime.address, settings?.(folder)).read("config.yaml");
  for (const number of [1, 2]) {
    folder.write(`releases/${number}/config.yaml`, config);
    folder.write(`releases/${number}/process.js`, version(number));
  }
  const point = (number) => {
    symlinkSync(`releases/${number}`, folder.at("next"));
    renameSync(folder.at("next"), folder.at("current"));
  };
  point(1);
  const inCurrent = (args, env) =>
    start(t, folder, args, { cwd: folder.at("current"), env: { PWD: folder.at("current"), ...env } });
  return { prime, folder, point, inCurrent };
}

describe("`agent reload`", { concurrency: 2 }, () => {
  test("returns once the new version is in use, however long that takes to load", async (t) => {
    const { prime, folder } = await setUp(t, { files: { "process.js": version(1) } });
    await prime.ask();
    const wait =
      'import fs from "node:fs"; while (!fs.existsSync("go")) await new Promise((go) => setTimeout(go, 20));';
    folder.write("process.js", version(2, wait));
    const reload = start(t, folder, ["reload"]);
    await reload.says(/waiting for agent \d+/);
    folder.write("go");
    assert.deepEqual([await reload.exited, reload.stdout, (await prime.ask()).result], [0, "reloaded\n", 2]);
  });

  test("exits 1 with the reason, and without the key, and the old version goes on", async (t) => {
    const { prime, folder } = await setUp(t, { files: { "process.js": version(1) }, settings: { data_dir: "data" } });
    await prime.ask();
    const config = folder.read("config.yaml");
    const breaks = [
      ["config.yaml", config.replace("data_dir: ", "data_dir: ["), /closing quote|not valid YAML/],
      ["config.yaml", config.replace('"data"', "other"), /needs a restart. The journal and the state are in .*data/],
      ["process.js", `throw new Error("${API_KEY}")`, /cannot be loaded/],
    ];
    for (const [name, text, reason] of breaks) {
      folder.write("config.yaml", config);
      folder.write(name, text);
      const { status, stderr } = await run(t, folder, ["reload"]);
      assert.match(stderr, reason);
      assert.deepEqual([status, stderr.includes(API_KEY), (await prime.ask()).result], [1, false, 1]);
    }
  });

  test("says to restart when the new version needs the old one's port", async (t) => {
    const source = `import socket\nheld = socket.create_server(("127.0.0.1", ${await freePort()}))\ndef process(*_): return {"data": 1}`;
    const { prime, folder, agent } = await setUp(t, {
      files: { "process.py": source },
      settings: { log_format: "text" },
    });
    await prime.ask();
    assert.match((await run(t, folder, ["reload"])).stderr, /restart instead[\s\S]*Address already in use/);
    await agent.says(/Traceback \(most recent call last\):\n {4} +File/);
  });

  test("follows a moved `current`, and goes on after the old release is removed", async (t) => {
    const { prime, folder, point, inCurrent } = await releases(t);
    mkdirSync(folder.at("shared"));
    for (const number of [1, 2]) symlinkSync("../../shared", folder.at(`releases/${number}/.agent`));
    const agent = inCurrent([]);
    assert.equal((await prime.ask()).result, 1);
    point(2);
    assert.equal(await inCurrent(["reload"]).exited, 0);
    rmSync(folder.at("releases/1"), { recursive: true });
    assert.deepEqual([(await prime.ask()).result, await inCurrent(["reload"]).exited], [2, 0]);
    assert.doesNotMatch(agent.stderr, /"level":"(error|warn)"/);
  });

  test("does not follow `current` away from the journal", async (t) => {
    const { prime, point, inCurrent } = await releases(t);
    inCurrent([]);
    await prime.ask();
    point(2);
    await inCurrent(["reload"]).says(/the state are in .*releases\/1\/.agent/);
  });

  test("says that it cannot follow `current` if no shell named it", async (t) => {
    const { prime, point, inCurrent } = await releases(t, (folder) => ({ data_dir: folder.at("data") }));
    inCurrent([], { PWD: "" });
    await prime.ask();
    point(2);
    await inCurrent(["reload"]).says(/current has moved, and a reload cannot follow it/);
  });

  test("exits 1 if no agent runs", async (t) => {
    const { status, stderr } = await run(t, new Folder().configure("127.0.0.1:1"), ["reload"]);
    assert.deepEqual([status, /no agent is running/.test(stderr)], [1, true]);
  });
});

test("a host starts after the executable's folder is gone", async (t) => {
  const prime = await Prime.start(t);
  const [folder, bin] = [new Folder(PUPPET).configure(prime.address), new Folder()];
  copyFileSync(AGENT[0], bin.at("agent"));
  const agent = new Process(t, [bin.at("agent"), ...AGENT.slice(1)], { cwd: folder.path });
  const { pid } = (await prime.ask()).result;
  rmSync(bin.path, { recursive: true });
  process.kill(pid, "SIGKILL");
  await agent.says(/restarting it/);
  await until(async () => (await prime.ask()).result?.pid > 0);
  assert.equal((await run(t, folder, ["reload"])).status, 0);
});

test("under systemd, only a contract that may load later exits with a status that is retried", async (t) => {
  const contracts = [
    [
      "process.js",
      'import net from "node:net"; import { once } from "node:events"; await once(net.connect("db.sock"), "connect");',
      75,
    ],
    ["process.js", 'JSON.parse("<html>502");', 75],
    ["process.py", 'import socket\nsocket.socket(socket.AF_UNIX).connect("db.sock")', 75],
    ["process.js", "let = = 1", 78],
    ["process.js", 'import "no-such-package";', 78],
    ["process.js", "export const other = 1;", 78],
    ["process.py", "def process(:", 78],
    ["process.sh", "if then", 78],
  ];
  for (const [name, source, expected] of contracts) {
    const folder = new Folder({ [name]: source }).configure("unix:nowhere");
    const { status, stderr } = await run(t, folder, [], { env: { NOTIFY_SOCKET: folder.at("notify") } });
    assert.equal(status, expected, stderr);
  }
});
