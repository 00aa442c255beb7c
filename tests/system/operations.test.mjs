// What needs root: other users, a full disk, and kills at chosen system calls.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import {
  chmodSync,
  chownSync,
  cpSync,
  existsSync,
  readdirSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { test } from "node:test";
import { AGENT, Folder, Process, PUPPET, run, start } from "../support/agent.mjs";
import { setUpCluster } from "../support/cluster.mjs";
import { Prime } from "../support/prime.mjs";
import { setUpState } from "../support/state.mjs";

const [OWNER, OTHER] = [65534, 65533];

function asUser(t, uid, folder, args) {
  const home = new Folder();
  chownSync(home.path, uid, uid);
  const setpriv = ["setpriv", "--reuid", `${uid}`, "--regid", `${uid}`, "--clear-groups"];
  return new Process(t, [...setpriv, ...AGENT, ...args], { cwd: folder.path, env: { HOME: home.path } });
}

test("the agent's own user and root may reload, others only see the status, and a foreign file is named", async (t) => {
  const prime = await Prime.start(t);
  const folder = new Folder(PUPPET).configure(prime.address);
  chownSync(folder.path, OWNER, OWNER);
  chmodSync(folder.path, 0o755);
  const agent = asUser(t, OWNER, folder, []);
  await prime.ask();

  const refused = asUser(t, OTHER, folder, ["reload"]);
  assert.deepEqual([await refused.exited, /own user and root/.test(refused.stderr)], [1, true]);
  assert.equal(await asUser(t, OTHER, folder, ["status"]).exited, 0);
  assert.doesNotMatch(agent.stderr, /reload/);
  assert.deepEqual(
    [await asUser(t, OWNER, folder, ["reload"]).exited, (await run(t, folder, ["reload"])).status],
    [0, 0],
  );
  await asUser(t, OTHER, folder, ["journal", "list"]).says(/\.agent belongs to the user nobody.*use sudo/);

  await run(t, folder, ["backup", "b.db"]);
  await agent.stop();
  assert.equal((await run(t, folder, ["restore", "b.db"])).status, 0);
  assert.equal(statSync(folder.at(".agent/journal.db")).uid, OWNER);
  for (const name of [".agent/journal.db", ".agent/agent.lock", "config.yaml", "process.js"]) {
    chownSync(folder.at(name), 0, 0);
    chmodSync(folder.at(name), 0o600);
    const failed = asUser(t, OWNER, folder, []);
    await failed.says(new RegExp(`${name} belongs to the user root.*chown nobody`));
    await failed.exited;
    if (name.startsWith(".agent")) assert.match((await run(t, folder, ["doctor"])).stdout, /FAILED.*chown nobody/);
    chownSync(folder.at(name), OWNER, OWNER);
  }
});

test("a reload reaches every worker of a config", async (t) => {
  const files = { "process.js": "export default () => ({ data: 1 });" };
  const { prime, folder, agent, startWorker } = await setUpCluster(t, { files });
  await Promise.all([agent, startWorker(), startWorker()].map((one) => one.says(/"started"/)));
  folder.write("process.js", "export default () => ({ data: 2 });");
  assert.match((await run(t, folder, ["reload"])).stdout, /^agent \d+: reloaded\n(worker \d+: reloaded\n){2}$/);
  assert.equal((await prime.ask()).result, 2);
});

/** A backup with a total of 1, and in `killed` a journal with a total of 2, which is only in its write-ahead log. */
async function journalAndBackup(t) {
  const { folder, agent, ask } = await setUpState(t, undefined, { data_dir: "killed" });
  await ask([["add", "total", 1]]);
  await run(t, folder, ["backup", "b.db"]);
  await ask([["add", "total", 1]]);
  await agent.stop("SIGKILL");
  const totalIn = async (dataDir) =>
    (await run(t, folder, ["state", "get", "total", "--data-dir", dataDir])).stdout.trim();
  const totalOf = async (file) => {
    rmSync(folder.at("check"), { recursive: true, force: true });
    await run(t, folder, ["restore", file, "--data-dir", "check"]);
    return await totalIn("check");
  };
  return { folder, totalIn, totalOf };
}

/** Kills the command at its first such system call, then at its second, and so on until it gets through. */
async function killAtEach(t, folder, { args, before, after }) {
  let kills = 0;
  for (const call of ["/^rename", "/^unlink", "fsync"]) {
    for (let nth = 1, status; status !== 0; nth++) {
      assert.ok(nth < 100, "it never gets through");
      before();
      const strace = ["strace", "-f", "-o", "/dev/null", "-e", `inject=${call}:signal=KILL:when=${nth}`];
      status = await new Process(t, [...strace, ...AGENT, ...args], { cwd: folder.path }).exited;
      if (status !== 0) kills++;
      await after(`${call} ${nth}`);
    }
  }
  assert.ok(kills > 3, `only ${kills} kills`);
}

test("a restore that is killed at any step leaves the old journal, or the new one with the old one kept", async (t) => {
  const { folder, totalIn, totalOf } = await journalAndBackup(t);
  const totals = new Set();
  await killAtEach(t, folder, {
    args: ["restore", "b.db", "--force", "--data-dir", "data"],
    before() {
      rmSync(folder.at("data"), { recursive: true, force: true });
      cpSync(folder.at("killed"), folder.at("data"), { recursive: true });
    },
    async after(step) {
      const total = await totalIn("data");
      totals.add(total);
      const agent = start(t, folder, ["--data-dir", "data"]);
      await agent.says(/"started"/);
      await agent.stop("SIGKILL");
      assert.equal(await totalIn("data"), total, step);
      const kept = readdirSync(folder.at("data")).find((name) => /^journal-saved.*db$/.test(name));
      if (total === "1") assert.equal(await totalOf(`data/${kept}`), "2", step);
    },
  });
  assert.deepEqual([...totals].sort(), ["1", "2"]);
});

test("a backup that is killed at any step leaves the earlier file or the new one, and no litter for good", async (t) => {
  const { folder, totalOf } = await journalAndBackup(t);
  await killAtEach(t, folder, {
    args: ["backup", "out.db", "--force"],
    before: () => cpSync(folder.at("b.db"), folder.at("out.db")),
    after: async (step) => assert.match(await totalOf("out.db"), /^[12]$/, step),
  });
  assert.deepEqual(
    readdirSync(folder.path).filter((name) => /^out.db|backup/.test(name)),
    ["out.db"],
  );
});

test("a backup or a restore on a disk with any amount of room is whole, or changes nothing and says why", async (t) => {
  const { folder, totalIn, totalOf } = await journalAndBackup(t);
  const disk = new Folder();
  execFileSync("mount", ["-t", "tmpfs", "-o", "size=1m", "tmpfs", disk.path]);
  t.after(() => execFileSync("umount", ["--lazy", disk.path]));
  const outcomes = new Set();
  for (let freeKib = 0; freeKib <= 384; freeKib += 16) {
    for (const name of readdirSync(disk.path)) rmSync(disk.at(name), { recursive: true });
    cpSync(folder.at("killed"), disk.at("data"), { recursive: true });
    assert.throws(() => writeFileSync(disk.at("filler"), Buffer.alloc(1 << 20)), /ENOSPC/);
    truncateSync(disk.at("filler"), statSync(disk.at("filler")).size - freeKib * 1024);

    const backup = await run(t, folder, ["backup", disk.at("out.db")]);
    assert.equal(existsSync(disk.at("out.db")) && (await totalOf(disk.at("out.db"))), backup.status === 0 && "2");
    rmSync(disk.at("out.db"), { force: true });
    const restore = await run(t, folder, ["restore", "b.db", "--force", "--data-dir", disk.at("data")]);
    rmSync(disk.at("filler"));
    assert.deepEqual([await totalIn(disk.at("data")), readdirSync(disk.path)], [restore.status ? "2" : "1", ["data"]]);
    for (const { status, stderr } of [backup, restore]) assert.match(stderr, status ? /disk is full/ : /^$/);
    outcomes.add(`backup ${backup.status}`).add(`restore ${restore.status}`);
  }
  assert.equal(outcomes.size, 4);
});
