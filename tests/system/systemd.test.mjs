import assert from "node:assert/strict";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { Folder } from "../support/agent.mjs";
import { startNats } from "../support/nats.mjs";
import { API_KEY, fixture, Prime } from "../support/prime.mjs";
import { bootSystemd } from "../support/systemd.mjs";
import { until } from "../support/wait.mjs";

const contract = (version) => `export default async (tx) => {
  await new Promise((done) => setTimeout(done, JSON.parse(tx).payload.sleep ?? 0));
  return { data: { version: ${version}, uid: process.getuid(), nonce: Math.random() } };
};`;
const configFor = (address, settings) => new Folder().configure(address, settings).read("config.yaml");
const INSTALL = "/root/agent service install --config '/root/my app/config.yaml'";

test("the service, from install to uninstall", async (t) => {
  const { at, attempt, sh, write, show } = await bootSystemd(t);
  const prime = await Prime.start(t);
  const version = async () => (await prime.ask()).result.version;
  write("/root/my app/config.yaml", configFor(prime.address));
  write("/root/my app/.ssh/id", "not the contract's");

  await t.test("is not installed with a contract that does not load", async () => {
    write("/root/my app/process.js", "let = = 1");
    assert.deepEqual([(await attempt(INSTALL)).status, existsSync(at("/opt/prime-agent"))], [78, false]);
  });

  await t.test("takes over the journal of a run by hand, and is ready while Prime is down", async () => {
    write("/root/my app/process.js", contract(1));
    const byHand = sh("cd '/root/my app'; /root/agent & echo $! >/run/by-hand; wait");
    const first = await prime.ask({}, { id: "by-hand" });
    assert.match((await attempt(INSTALL)).stderr, /stop it first/);
    await Promise.all([sh("kill $(cat /run/by-hand)"), byHand]);
    prime.stop();
    assert.match(await sh(INSTALL), /journalctl -u prime-agent/);
    assert.deepEqual([await show("ActiveState"), await show("UnitFileState")], ["active", "enabled"]);
    await until(async () => /connection refused/.test(await show("StatusText")));
    await prime.start();
    assert.deepEqual(await prime.ask({}, { id: "by-hand" }), first);
  });

  await t.test("answers unprivileged, shows a live status, and keeps the key from other users", async () => {
    assert.ok((await prime.ask()).result.uid > 0);
    await until(async () => /^connected to .*1 succeeded/.test(await show("StatusText")));
    assert.match(await sh("cd '/root/my app' && /root/agent status"), /^ready/);
    assert.match(await sh("cd '/root/my app' && /root/agent doctor"), /skipped credentials/);
    assert.match(await sh("/root/agent journal list -c /opt/prime-agent/contract/config.yaml"), /by-hand/);
    const snoop = `setpriv --reuid 65534 --regid 65534 --clear-groups grep -rls ${API_KEY} /etc /opt /var /run`;
    assert.deepEqual([(await attempt(snoop)).stdout, existsSync(at("/opt/prime-agent/contract/.ssh"))], ["", false]);
    assert.ok(
      !(await sh("journalctl -u prime-agent; systemctl show prime-agent; ps -ww -o args -u prime-agent")).includes(
        API_KEY,
      ),
    );
  });

  await t.test("scores 2.0 or better", async () => {
    const [, score] = /exposure level for .*: ([\d.]+)/.exec(await sh("systemd-analyze security prime-agent.service"));
    t.diagnostic(`exposure ${score}`);
    assert.ok(Number(score) <= 2, score);
  });

  await t.test("restarts after kill -9", async () => {
    await sh(`kill -KILL ${await show("MainPID")}`);
    assert.deepEqual([await version(), await show("NRestarts")], [1, "1"]);
  });

  await t.test("trips the watchdog when frozen, and only then", async () => {
    assert.doesNotMatch(await sh("journalctl -u prime-agent"), /watchdog/i);
    await sh(`kill -STOP ${await show("MainPID")}`);
    assert.equal(await version(), 1);
    assert.match(await sh("journalctl -u prime-agent"), /Watchdog timeout/);
  });

  await t.test("reloads in the same process", async () => {
    const pid = await show("MainPID");
    write("/opt/prime-agent/contract/process.js", contract(2));
    await sh("systemctl reload prime-agent");
    await until(async () => (await version()) === 2);
    assert.equal(await show("MainPID"), pid);
  });

  await t.test("upgrades in place and keeps the journal", async () => {
    const before = await prime.ask({}, { id: "kept" });
    write("/root/my app/process.js", contract(3));
    await sh(INSTALL);
    assert.deepEqual([await version(), await prime.ask({}, { id: "kept" })], [3, before]);
  });

  await t.test("goes back to the old version if the new one does not start under the unit", async () => {
    write("/root/my app/process.js", `if (process.getuid() > 0) throw new Error("I need root");\n${contract(4)}`);
    assert.match((await attempt(INSTALL)).stderr, /previous version is running again[\s\S]*I need root/);
    assert.equal(await version(), 3);
  });

  await t.test("delivers the answer when stopped mid-transaction", async () => {
    const id = prime.submit({ sleep: 4000 });
    await until(async () => /1 running/.test(await sh("/root/agent status")));
    await sh("systemctl stop prime-agent");
    assert.deepEqual([(await prime.answerTo(id)).error, await show("Result")], ["", "success"]);
  });

  await t.test("stays down after exit 78", async () => {
    write("/opt/prime-agent/contract/config.yaml", "num_workers: ten");
    await attempt("systemctl start prime-agent");
    assert.deepEqual([await show("ExecMainStatus"), await show("SubState")], ["78", "failed"]);
  });

  await t.test("uninstalls and keeps its data", async () => {
    await sh("/root/agent service uninstall");
    const paths = ["/etc/systemd/system/prime-agent.service", "/opt/prime-agent", "/var/lib/prime-agent/journal.db"];
    assert.deepEqual(
      paths.map((path) => existsSync(at(path))),
      [false, false, true],
    );
  });
});

test("an install that fails leaves a service that can open its journal", async (t) => {
  const { at, attempt, sh, write } = await bootSystemd(t);
  const prime = await Prime.start(t);
  const journal = at("/var/lib/prime-agent/journal.db");
  write("/root/my app/config.yaml", configFor(prime.address));
  write("/root/my app/process.js", contract(1));
  await sh(`${INSTALL}; systemctl stop prime-agent`);
  // A stand-in for the previous release: like it, this refuses any journal but one of format 1.
  const onlyFormat1 = `[ "$(od -An -tu1 -j63 -N1 $STATE_DIRECTORY/journal.db)" -eq 1 ] && [ ! -e $STATE_DIRECTORY/journal.db-wal ]`;
  write("/opt/prime-agent/agent", `#!/bin/sh\n${onlyFormat1} && exec /opt/prime-agent/real "$@"\n`);
  await sh("cp /root/agent /opt/prime-agent/real; chmod 755 /opt/prime-agent/real");
  writeFileSync(journal, readFileSync(fixture("journal-v1.db")));

  // The new version gets as far as upgrading the journal, and then its start fails.
  write(
    "/etc/systemd/system/prime-agent.service.d/fail.conf",
    "[Service]\nExecStartPost=test ! -e /opt/prime-agent/contract/bad\n",
  );
  write("/root/my app/bad", "");
  write("/root/my app/process.js", contract(2));
  assert.match((await attempt(INSTALL)).stderr, /running again, on the new executable/);
  assert.equal((await prime.ask()).result.version, 1);
  assert.match(
    await sh("/root/agent journal verify -c /opt/prime-agent/contract/config.yaml"),
    /^4 records, all intact/,
  );
});

test("named services run Python, Bash and a worker side by side", async (t) => {
  const { sh, write } = await bootSystemd(t);
  for (const language of ["python", "bash"]) {
    const prime = await Prime.start(t);
    // The key comes from a variable, and the contract stands outside the config's folder.
    write(
      `/root/${language}-config/config.yaml`,
      configFor(prime.address, {
        api_key: undefined,
        contract: `../${language}/process.${language === "bash" ? "sh" : "py"}`,
      }),
    );
    await sh(
      `cd /root; ./agent init ${language} --lang ${language}; AGENT_API_KEY=${API_KEY} ./agent service install --name ${language} -c ${language}-config/config.yaml`,
    );
    assert.equal((await prime.ask({ to: "zoe", amount: 300 })).result.fee, 3);
    assert.match(await sh(`/root/agent status --name ${language}`), /1 succeeded/);
  }

  const [prime, { url }] = [await Prime.start(t), await startNats(t)];
  write("/root/cluster/config.yaml", configFor(prime.address, { cluster_url: url }));
  write("/root/cluster/process.js", contract(5));
  await sh("cd /root/cluster; ../agent service install --name front; ../agent service install --name back --worker");
  assert.equal((await prime.ask()).result.version, 5);
  assert.match(await sh("/root/agent status --name back"), /worker/);
});
