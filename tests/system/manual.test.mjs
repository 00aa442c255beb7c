// Follows the pages of the manual that need systemd or NATS, with the commands that stand on them.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { Folder, Process, PUPPET } from "../support/agent.mjs";
import { assertShows, following, Page, SYSTEM_PAGES, splitOffLastLine, terminalIn } from "../support/manual.mjs";
import { API_KEY, Prime } from "../support/prime.mjs";
import { bootSystemd } from "../support/systemd.mjs";
import { freePort, until } from "../support/wait.mjs";

/** A throw-away systemd with a built agent in /root/dist. Its shell is root's, so its `sudo` has nothing to do. */
async function bootMachine(t) {
  const machine = await bootSystemd(t);
  await machine.sh(
    "mount -t tmpfs -o mode=0755 tmpfs /usr/local/bin; mkdir /root/dist /var/backups; mv /root/agent /root/dist",
  );
  machine.write("/usr/local/bin/sudo", '#!/bin/sh\nexec "$@"\n', 0o755);
  let count = 0;
  const shellIn = (folder) => (script) => {
    const path = `/run/sample-${++count}.sh`;
    machine.write(path, script);
    return machine.sh(`cd '${folder}' && HOME=/root PATH=/usr/local/bin:$PATH bash -eo pipefail ${path}`);
  };
  return { ...machine, shellIn };
}

async function followTutorial(t, page) {
  const { shellIn, write, show } = await bootMachine(t);
  const [grpcPort, httpPort] = [await freePort(), await freePort()];
  const take = (language, heading) =>
    page.take(language, heading).replace(/50051|8780/g, (port) => (port === "8780" ? httpPort : grpcPort));
  const [home, sh] = [shellIn("/root"), shellIn("/root/ledger")];
  const runAndCompare = async (heading) => assertShows(await sh(take("sh", heading)), take("text", heading));

  await home(take("sh"));
  assert.match(await home(take("sh", "1. Start a project")), /3 passed, 0 failed/);
  write("/root/ledger/process.ts", take("ts", "2. Write the contract"));
  await runAndCompare("2. Write the contract");
  write("/root/ledger/tests.yaml", take("yaml", "3. Test it"));
  await runAndCompare("3. Test it");

  const connect = "4. Connect it to a local Prime";
  write("/root/ledger/config.yaml", take("yaml", connect));
  const standIn = sh(`echo $$ >/run/stand-in.pid; exec ${take("sh", connect).trim()} --http-port ${httpPort}`);
  await Promise.race([standIn, until(() => fetch(`http://127.0.0.1:${httpPort}`).catch(() => false))]);
  assert.match(await sh(take("sh", connect)), /^(ok .*\n)+ok +credentials.*$/);

  const install = "5. Install the service";
  await runAndCompare(install);
  assert.match(await sh(take("sh", install)), /"to":"alice","balance":100.*\s*.*"to":"bob","balance":30/);
  await runAndCompare(install);
  await runAndCompare(install);

  await Promise.all([sh("kill -INT $(cat /run/stand-in.pid)"), standIn]);
  assert.match(await sh(take("sh", "6. Clean up")), /kept in \/var\/lib\/prime-agent/);
  assert.equal(await show("LoadState"), "not-found");
}

/** Counts its transactions, and never ends one whose payload says `hangs`, unless it is aborted. */
const counter = (version) => `export default async (tx, _env, _secrets, { state, signal }) => {
  const { hangs, fails } = JSON.parse(tx).payload;
  if (fails) return { error: "as asked" };
  if (hangs) await new Promise((_, reject) => signal.addEventListener("abort", reject));
  await state.set("count", ((await state.get("count")) ?? 0) + 1);
  return { data: { version: ${version}, count: await state.get("count") } };
};`;

async function followOperations(t, page) {
  const { at, shellIn, write, show } = await bootMachine(t);
  const sh = shellIn("/root/shop");
  const follow = (heading) => sh(page.take("sh", heading));
  const prime = await Prime.start(t);
  const next = async () => (await prime.ask()).result;
  const configFor = (address, settings) => new Folder().configure(address, settings).read("config.yaml");
  write("/root/shop/config.yaml", configFor(prime.address, { api_key: undefined, api_key_file: "prime.key" }));
  write("/root/shop/prime.key", API_KEY);
  write("/root/shop/process.js", counter(1));
  await sh("install /root/dist/agent /usr/local/bin");

  await t.test("installs the service", async () => {
    assert.match(await follow(), /Prime accepted the stream[\s\S]*^ready[\s\S]*"started"/m);
    assert.deepEqual(await next(), { version: 1, count: 1 });
  });

  await t.test("runs a script on the folder's venv", async () => {
    const [other, inFolder] = [await Prime.start(t), shellIn("/root/rates")];
    const settings = { smart_contract_id: "rates", contract: [".venv/bin/python", "script.py"] };
    write("/root/rates/config.yaml", configFor(other.address, settings));
    write("/root/rates/script.py", 'import json, sys\nprint(json.dumps({"data": sys.prefix}))\n');
    await inFolder(`${page.take("sh", "Interpreters under the service")}agent service install --name rates`);
    assert.equal((await other.ask()).result, "/opt/prime-agent-rates/contract/.venv");
    await inFolder("agent service uninstall --name rates");
  });

  await t.test("installs a second contract beside it", async () => {
    const other = await Prime.start(t);
    write("/root/orders/config.yaml", configFor(other.address, { smart_contract_id: "orders" }));
    write("/root/orders/process.js", counter(9));
    assert.match(await shellIn("/root/orders")(page.take("sh", "Several contracts on one machine")), /^ready/m);
    assert.deepEqual([(await other.ask()).result, (await next()).count], [{ version: 9, count: 1 }, 2]);
  });

  await t.test("upgrades, rolls back and reloads, with the same state", async () => {
    write("/root/shop/process.js", counter(2));
    await follow("Upgrade and roll back");
    assert.deepEqual(await next(), { version: 2, count: 3 });
    await follow("Upgrade and roll back");
    assert.deepEqual(await next(), { version: 1, count: 4 });
    write("/opt/prime-agent/contract/process.js", counter(3));
    await follow("Reload without a restart");
    assert.deepEqual(await next(), { version: 3, count: 5 });
  });

  await t.test("rotates the key with no restart", async () => {
    const [pid, commands] = [await show("MainPID"), page.take("sh", "Rotate the key")];
    await sh(commands);
    await until(() => prime.refusals > 0);
    await sh(commands.replace("not-a-real-new-key", API_KEY));
    assert.deepEqual([(await next()).count, await show("MainPID")], [6, pid]);
  });

  await t.test("restores a backup after the journal is lost", async () => {
    assert.match(await follow("Back up"), /holds 6 records/);
    await sh("systemctl stop prime-agent; rm /var/lib/prime-agent/journal.db*");
    assert.match(await follow("Restore"), /^restored 6 records/);
    assert.equal((await next()).count, 7);
  });

  await t.test("saves the state of a damaged journal", async () => {
    await sh("systemctl stop prime-agent");
    const path = "/var/lib/prime-agent/journal.db";
    write(path, Buffer.from(readFileSync(at(path), "latin1").replaceAll("tx-3", "tx-?"), "latin1"));
    await assert.rejects(sh("agent journal verify"), /agent state export/);
    await follow("Recover from a damaged journal");
    await follow("Recover from a damaged journal");
    assert.equal((await next()).count, 8);
  });

  await t.test("finds a transaction, and checks the journal", async () => {
    await prime.ask({ fails: true }, { id: "TRANSACTION_ID" });
    assert.match(await follow("Find a transaction"), /^\S+ +TRANSACTION_ID .*failed: as asked\n[\s\S]*version \w{12} /);
    assert.match(readFileSync(at("/root/shop/records.jsonl"), "utf8"), /"TRANSACTION_ID"/);
    assert.match(await follow("Check the journal"), /^3 records, all intact/);
  });

  await t.test("sees a stuck transaction, and cancels it", async () => {
    const heading = "Free a stuck transaction";
    const ids = [prime.submit({ hangs: true }, { id: "order-17" }), prime.submit({}, { id: "order-18" })];
    await until(async () => /waits for order-17/.test(await sh("agent status")));
    assertShows(await follow(heading), page.take("text", heading));
    await follow(heading);
    const [stuck, behind] = await Promise.all(ids.map((id) => prime.answerTo(id)));
    assert.deepEqual([/cancelled/.test(stuck.error), behind.result.count], [true, 9]);
  });

  await t.test("pauses and resumes", async () => {
    const [pause, resume] = splitOffLastLine(page.take("sh", "Pause"));
    await sh(pause);
    const id = prime.submit();
    await assert.rejects(sh("agent status"), /NOT READY: paused/);
    assert.ok(prime.pending.has(id));
    await sh(resume);
    assert.equal((await prime.answerTo(id)).result.count, 10);
  });

  await t.test("is checked by doctor", async () => {
    const report = await follow("Find out why it does not connect");
    assert.match(report, /^warning .*runs copies.*--config \/opt\/prime-agent\/contract\/config.yaml/);
    assert.match(report, /data folder +\/var\/lib\/prime-agent, in use[\s\S]*ok +HTTP\/2[\s\S]*skipped credentials/);
    assert.match(await sh("agent reload 2>&1"), /reads its copies/);
    assert.match(await sh("agent replay --assume-valid $(agent journal verify | grep -oE '\\w{64}') 2>&1"), /as root/);
    await sh("systemctl stop prime-agent; printf damaged | dd of=/var/lib/prime-agent/journal.db conv=notrunc");
    await assert.rejects(sh("agent doctor"), /FAILED +data folder/);
  });
}

async function followCluster(t, page) {
  await t.test("runs on one machine", async (t) => {
    const prime = await Prime.start(t);
    const folder = new Folder(PUPPET).configure(prime.address);
    const commands = page.take("sh").replaceAll("4222", await freePort());
    const [nats, ...daemons] = commands.trim().split("\n");
    await new Process(t, ["sh", "-c", `exec /usr/sbin/${nats} --store_dir ${folder.at("nats")}`]).says(/is ready/);
    for (const command of daemons) terminalIn(t, folder.path).start(command);
    assert.equal((await prime.ask()).error, "");
  });

  await t.test("serves state and steps with the worker's config and the account's permissions", async (t) => {
    const prime = await Prime.start(t);
    const [nats, port] = [new Folder({ "nats.conf": page.take("hcl", "Set up NATS") }), await freePort()];
    const flags = ["-c", nats.at("nats.conf"), "--addr", "127.0.0.1", "--port", String(port), "--store_dir", nats.path];
    await new Process(t, ["/usr/sbin/nats-server", ...flags]).says(/is ready/);
    const url = `nats://127.0.0.1:${port}`;
    const workerConfig = page.take("yaml", "Set up a worker").replace(/nats:\/\/.*/, url);
    const files = { "nats.password": "not-a-real-password\n" };
    const agentConfig = `${workerConfig}server_address: ${prime.address}\napi_key: ${API_KEY}\n`;
    const contract = `${new Page("docs/state.md").take("js").replace("export ", "")}
      export default async (...args) => ({ ...(await args[3].step("flag", () => ({}))), ...(await processTransaction(...args)) });`;
    const agent = terminalIn(t, new Folder({ ...files, "config.yaml": agentConfig }).path);
    agent.start("agent");
    terminalIn(t, new Folder({ ...files, "config.yaml": workerConfig, "process.js": contract }).path).start(
      "agent worker",
    );
    assert.deepEqual((await prime.ask({ to: "ada", amount: 7 })).result, { to: "ada", balance: 7 });
    assert.match(await agent.run("agent doctor"), /ok +queue[\s\S]*ok +workers +1 connected/);
  });
}

const FOLLOW = {
  "docs/tutorial.md": followTutorial,
  "docs/operations.md": followOperations,
  "docs/cluster.md": followCluster,
};

for (const path of SYSTEM_PAGES) test(`a reader can follow ${path}`, following(path, FOLLOW[path]));
