import assert from "node:assert/strict";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { Folder } from "../support/agent.mjs";
import { startNats } from "../support/nats.mjs";
import { API_KEY, fixture, Prime } from "../support/prime.mjs";
import { bootSystemd } from "../support/systemd.mjs";
import { freePort, until } from "../support/wait.mjs";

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

test("a service with its own name, context and data folder", async (t) => {
  const { at, attempt, sh, write, show } = await bootSystemd(t);
  const prime = await Prime.start(t);
  const UNIT = "prime-agent-shop";
  const COPY = `/opt/${UNIT}/contract`;
  const counter = (version) => `export default async (_tx, _env, _secrets, { state }) => {
    await state.set("count", ((await state.get("count")) ?? 0) + 1);
    return { data: [${version}, await state.get("count")] };
  };`;
  const configure = (live) => {
    const settings = { api_key: undefined, api_key_file: "/etc/shop/key", smart_contract_id: "trial" };
    write(
      "/root/shop/config.yaml",
      configFor(prime.address, { ...settings, contexts: { live: { smart_contract_id: "shop", ...live } } }),
    );
  };
  const inShop = (words) => `cd /root/shop && /root/agent ${words}`;
  const next = async () => (await prime.ask()).result;
  configure({ data_dir: "/var/lib/shop data" });
  write("/root/shop/process.js", counter(1));

  await t.test("tells of a refused key and of its copy, and takes a rotated one", async () => {
    write("/etc/shop/key", "revoked");
    const said = await sh(inShop("service install --name shop --context live"));
    assert.match(said, /NOT READY: Prime refused it.*invalid API key[\s\S]*copied +\/etc\/shop\/key to /);
    assert.match((await attempt("/root/agent service rollback --name shop")).stderr, /^\S+ has no previous version/);
    write("/etc/shop/key", API_KEY);
    assert.match(await sh(inShop("service install --name shop")), /Prime accepted the stream[\s\S]*context +live/);
    assert.deepEqual(await next(), [1, 1]);
  });

  await t.test("takes a key that is rotated in its copy, with no restart", async () => {
    const [pid, key] = [await show("MainPID", UNIT), `/opt/${UNIT}/outside/api_key_file/key`];
    await sh(`echo revoked >${key}; systemctl reload ${UNIT}`);
    await until(() => !prime.connected);
    await sh(`echo ${API_KEY} >${key}; systemctl reload ${UNIT}`);
    await until(() => prime.connected);
    assert.equal(await show("MainPID", UNIT), pid);
  });

  await t.test("is neither replaced by another contract nor given a rival", async () => {
    const streams = prime.streams.length;
    const refusals = {
      "service install --name shop --context ''": /would replace it with the agent of trial/,
      "service install --name twin --context live": /prime-agent-shop.service already runs shop/,
      "service install --name other --data-dir '/var/lib/shop data'": /stop it first|belongs to prime-agent-shop/,
      "--context live --data-dir /root/own": /would take its stream/,
      "run --name shop": /would take its stream/,
    };
    for (const [words, reason] of Object.entries(refusals)) assert.match((await attempt(inShop(words))).stderr, reason);
    assert.equal(prime.streams.length, streams);
  });

  await t.test("is found by name, from anywhere, from its source and through a link, despite a typo", async () => {
    assert.match(await sh("/root/agent doctor --name shop"), /shop data, in use[\s\S]*skipped credentials/);
    assert.match(await sh("/root/agent config --name shop"), /^smart_contract_id +shop /m);
    await sh(
      `ln -s ${COPY} /root/link; cp ${COPY}/config.yaml /root/good; echo 'order_by: "open' >>${COPY}/config.yaml`,
    );
    for (const agent of [
      "/root/agent --name shop",
      "/root/agent",
      inShop(""),
      "/root/agent -c /root/link/config.yaml",
    ]) {
      assert.match(await sh(`${agent} status`), /^ready/);
      assert.equal(await sh(`${agent} state get count`), "1");
      assert.match(await sh(`${agent} replay`), /1 replayed, 0 different/);
    }
    assert.match(
      await sh(`cp /root/agent /tmp; setpriv --reuid 65534 --regid 65534 --clear-groups /tmp/agent status --name shop`),
      /^ready/,
    );
    assert.equal((await attempt(`systemctl reload ${UNIT}`)).status, 1);
    await sh(`cp /root/good ${COPY}/config.yaml; /root/agent reload --name shop`);
  });

  await t.test("takes its journal along to another data folder, and back on a rollback", async () => {
    configure({ data_dir: "/var/lib/elsewhere" });
    write("/root/shop/process.js", counter(2));
    await sh(inShop("service install --name shop"));
    assert.deepEqual([await next(), existsSync(at("/var/lib/shop data/journal.db"))], [[2, 2], false]);
    write("/root/shop/process.js", `if (process.getuid() > 0) throw new Error("I need root");\n${counter(3)}`);
    assert.match((await attempt(inShop("service install --name shop"))).stderr, /previous version is running again/);
    assert.match(await sh("/root/agent service rollback --name shop"), /previous executable, contract and config/);
    assert.deepEqual(await next(), [1, 3]);
    assert.match((await attempt("/root/agent service rollback --name shop")).stderr, /no previous version/);
  });

  await t.test("is upgraded from anywhere with the settings that it has", async () => {
    assert.match(await sh("/root/agent service install --name shop"), /Prime accepted/);
    assert.deepEqual(await next(), [1, 4]);
  });

  await t.test("is backed up and restored by root, and is not run by hand on another journal meanwhile", async () => {
    await sh("/root/agent backup /root/b.db --name shop");
    await next();
    await sh(`systemctl stop ${UNIT}`);
    assert.match((await attempt(inShop("--context live"))).stderr, /would take its stream/);
    await sh(`/root/agent restore /root/b.db --force --name shop; systemctl start ${UNIT}`);
    assert.deepEqual(await next(), [1, 5]);
  });

  await t.test("is started again until its contract's database is up", async () => {
    write(`${COPY}/process.js`, `import fs from "node:fs"; fs.readFileSync("/run/database");\n${counter(6)}`);
    await attempt(`systemctl restart ${UNIT}`);
    assert.equal(await show("ExecMainStatus", UNIT), "75");
    write("/run/database", "", 0o644);
    assert.deepEqual(await next(), [6, 6]);
  });

  await t.test("is upgraded although its contract holds a port", async () => {
    const listen = `import net from "node:net"; import { once } from "node:events";
      await once(net.createServer().listen(${await freePort()}, "127.0.0.1"), "listening");`;
    configure({});
    for (const version of [7, 8]) {
      write("/root/shop/process.js", listen + counter(version));
      await sh(inShop("service install --name shop"));
      assert.deepEqual(await next(), [version, version]);
    }
  });

  await t.test("leaves no copy of its key when it is uninstalled", async () => {
    assert.match(await sh("/root/agent service uninstall --name shop"), /kept in \/var\/lib\/shop data/);
    assert.equal(await sh("ls /opt"), "");
  });
});
