import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { cpSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { AGENT, Folder, httpOf, Process, PUPPET, ROOT, run, setUp, start } from "../support/agent.mjs";
import { fixture, Prime } from "../support/prime.mjs";
import { family } from "../support/resources.mjs";
import { STATE_MODULE, setUpState } from "../support/state.mjs";
import { settled, until } from "../support/wait.mjs";

test("a full disk pauses intake, says so, and recovers by itself", async (t) => {
  const disk = new Folder();
  execFileSync("mount", ["-t", "tmpfs", "-o", "size=16m", "tmpfs", disk.path]);
  t.after(() => execFileSync("umount", ["--lazy", disk.path]));
  const { prime, folder, agent } = await setUp(t, {
    settings: { data_dir: disk.at("data"), http_listen: "127.0.0.1:0" },
  });
  await prime.ask();
  assert.throws(() => writeFileSync(disk.at("filler"), Buffer.alloc(16 << 20)), /ENOSPC/);
  const ids = Array.from({ length: 3000 }, () => prime.submit({ sleep: 2 }));
  await agent.says(/disk is full.*taking no transactions/);
  const ready = await (await httpOf(agent))("/readyz");
  assert.deepEqual([ready.status, /disk is full/.test(await ready.text()), prime.answers.length], [503, true, 1]);
  assert.ok((await settled(() => folder.starts.length)) < 200);

  rmSync(disk.at("filler"));
  await prime.drained();
  assert.deepEqual(folder.starts.slice(1), ids);
  assert.match((await run(t, folder, ["journal", "verify"])).stdout, /^3001 records, all intact/);
});

test("a full disk loses no write to state, and applies none twice", async (t) => {
  const disk = new Folder();
  execFileSync("mount", ["-t", "tmpfs", "-o", "size=16m", "tmpfs", disk.path]);
  t.after(() => execFileSync("umount", ["--lazy", disk.path]));
  const { ask, submit, answerTo, folder, agent } = await setUpState(t, STATE_MODULE, { data_dir: disk.at("data") });
  await ask([["set", "n", 0]]);
  assert.throws(() => writeFileSync(disk.at("filler"), Buffer.alloc(16 << 20)), /ENOSPC/);
  const ids = Array.from({ length: 500 }, () => submit([["add", "n", 1]]));
  await agent.says(/disk is full.*taking no transactions/);
  rmSync(disk.at("filler"));
  assert.deepEqual(
    (await Promise.all(ids.map(answerTo))).flat(),
    ids.map((_, index) => index + 1),
  );
  assert.deepEqual([folder.starts.length, (await run(t, folder, ["journal", "verify"])).status], [501, 0]);
});

test("an upgrade of the journal on a disk with any amount of room left leaves it whole", async (t) => {
  const disk = new Folder();
  execFileSync("mount", ["-t", "tmpfs", "-o", "size=1m", "tmpfs", disk.path]);
  t.after(() => execFileSync("umount", ["--lazy", disk.path]));
  const folder = new Folder(PUPPET).configure("unix:///nonexistent", { data_dir: disk.at("data") });
  const outcomes = new Set();
  for (let freeKib = 0; freeKib <= 160; freeKib += 8) {
    rmSync(disk.at("data"), { recursive: true, force: true });
    cpSync(fixture("journal-v1.db"), disk.at("data/journal.db"));
    assert.throws(() => writeFileSync(disk.at("filler"), Buffer.alloc(1 << 20)), /ENOSPC/);
    truncateSync(disk.at("filler"), statSync(disk.at("filler")).size - freeKib * 1024);
    const agent = start(t, folder);
    outcomes.add((await agent.says(/upgraded|cannot use the journal|cannot write .*agent.lock/))[0] === "upgraded");
    await agent.stop("SIGKILL");
    rmSync(disk.at("filler"));
    assert.match((await run(t, folder, ["journal", "verify"])).stdout, /^3 records, all intact/, `${freeKib} KiB free`);
  }
  assert.equal(outcomes.size, 2);
});

test("an upgrade of the journal that is killed at any write leaves it whole", async (t) => {
  const folder = new Folder(PUPPET).configure("unix:///nonexistent", { max_reconnect_attempts: 1 });
  let kills = 0;
  for (const call of ["pwrite64", "fsync", "ftruncate"]) {
    for (let nth = 1, status; status !== 1; nth++) {
      rmSync(folder.at(".agent"), { recursive: true, force: true });
      cpSync(fixture("journal-v1.db"), folder.at(".agent/journal.db"));
      const strace = ["strace", "-o", "/dev/null", "-e", `inject=${call}:signal=KILL:when=${nth}`];
      status = await new Process(t, [...strace, ...AGENT], { cwd: folder.path }).exited;
      if (status !== 1) kills++;
      assert.match((await run(t, folder, ["journal", "verify"])).stdout, /^3 records, all intact/, `${call} ${nth}`);
      assert.match((await run(t, folder, [])).stderr, /giving up/);
    }
  }
  assert.ok(kills >= 10, `${kills} kills`);
});

test("as PID 1, the agent leaves no zombies", async (t) => {
  const prime = await Prime.start(t);
  const folder = new Folder({ "process.sh": `sleep 0.05 & echo '{"data": 1}'` }).configure(prime.address);
  const init = ["unshare", "--pid", "--fork", "--mount-proc", "--kill-child"];
  const agent = new Process(t, [...init, ...AGENT], { cwd: folder.path });
  for (let count = 0; count < 200; count++) prime.submit();
  await prime.drained();
  assert.deepEqual(
    prime.answers.filter(({ error }) => error),
    [],
  );
  // What stays is unshare, the agent, and the shell that kills the agent's children after it.
  await until(() => family(agent.pid).length === 3, "the orphans to be collected");
});

test("a name is resolved afresh on each attempt, over both IP families", async (t) => {
  const ipv6 = await Prime.start(t, { host: "[::1]" });
  const ipv4 = await Prime.start(t, { host: "127.0.0.3", port: ipv6.port });
  const folder = new Folder({ ...PUPPET, hosts: "127.0.0.2 prime.test\n::1 prime.test\n" }).configure(
    `prime.test:${ipv6.port}`,
  );
  new Process(t, ["unshare", "--mount", "sh", "-c", 'mount --bind hosts /etc/hosts && exec "$@"', "sh", ...AGENT], {
    cwd: folder.path,
  });
  assert.equal((await ipv6.ask({}, { id: "six" })).error, "");
  writeFileSync(folder.at("hosts"), "::1 unrelated.test\n127.0.0.3 prime.test\n", { flag: "r+" });
  ipv6.endStream(14);
  assert.equal((await ipv4.ask({}, { id: "four" })).error, "");
});

test("the Go example builds, passes the shared cases and keeps state", async (t) => {
  const folder = new Folder();
  cpSync(`${ROOT}examples/go`, folder.path, { recursive: true });
  execFileSync("go", ["build", "-o", "contract", "host.go", "process.go"], {
    cwd: folder.path,
    env: { ...process.env, GOCACHE: folder.at("cache") },
  });
  assert.equal(execFileSync("gofmt", ["-l", "host.go", "process.go"], { cwd: folder.path, encoding: "utf8" }), "");
  assert.match((await run(t, folder, ["test", `${ROOT}examples/tests.yaml`])).stdout, /3 passed, 0 failed/);
  const prime = await Prime.start(t);
  start(t, folder.configure(prime.address, { contract: "contract", contract_kind: "host" }));
  assert.equal((await prime.ask({ to: "zoe", amount: 300 })).result.fee, 3);
  for (let count = 0; count < 200; count++) prime.submit({ to: "zoe", amount: 1 });
  await prime.drained();
  assert.equal((await run(t, folder, ["state", "get", "zoe"])).stdout, "500\n");
});

test("the Go example's host takes steps, and retries", async (t) => {
  const folder = new Folder({
    "host.go": readFileSync(`${ROOT}examples/go/host.go`, "utf8"),
    "process.go": `package main
      import ("context"; "errors")
      type ProcessResult struct { Data any; OutputToChain bool; Error error }
      var charges, ships int
      func Process(ctx context.Context, _ string, _, _ map[string]string) ProcessResult {
        var charge, ship int
        err := Step(ctx, "charge", &charge, func(context.Context, string) (any, error) { charges++; return charges, nil })
        if err == nil {
          err = Step(ctx, "ship", &ship, func(context.Context, string) (any, error) {
            if ships++; ships == 1 { return nil, errors.New("down") }
            return ships, nil
          })
        }
        return ProcessResult{Data: []int{charge, ship}, Error: err}
      }`,
  });
  const env = { ...process.env, GOCACHE: folder.at("cache") };
  execFileSync("go", ["build", "-o", "contract", "host.go", "process.go"], { cwd: folder.path, env });
  const prime = await Prime.start(t);
  const settings = { contract: "contract", contract_kind: "host", max_attempts: 2, retry_delay_seconds: 0.01 };
  start(t, folder.configure(prime.address, settings));
  assert.deepEqual((await prime.ask()).result, [1, 2]);
});

test("promtool accepts the metrics, the alert rules and the dashboard's queries, which name only metrics that exist", async (t) => {
  const { prime, folder, agent } = await setUp(t, { settings: { http_listen: "127.0.0.1:0" } });
  await prime.ask();
  const metrics = await (await (await httpOf(agent))("/metrics")).text();
  execFileSync("promtool", ["check", "metrics"], { input: metrics });
  execFileSync("promtool", ["check", "rules", `${ROOT}examples/alerts.yaml`]);
  execFileSync("promtool", ["test", "rules", `${ROOT}tests/fixtures/alerts-test.yaml`]);

  const [alerts, dashboard] = ["alerts.yaml", "dashboard.json"].map((name) =>
    readFileSync(`${ROOT}examples/${name}`, "utf8"),
  );
  const queries = JSON.parse(dashboard).panels.flatMap(({ targets }) => targets.map(({ expr }) => expr));
  const rules = queries.map((query, index) => ({
    record: `panel${index}`,
    expr: query.replaceAll("$__rate_interval", "5m"),
  }));
  folder.write("queries.yaml", JSON.stringify({ groups: [{ name: "dashboard", rules }] }));
  assert.match(
    String(execFileSync("promtool", ["check", "rules", folder.at("queries.yaml")])),
    /SUCCESS: [1-9]\d rules/,
  );

  const exists = (name) => new RegExp(`^(# TYPE )?${name}[ {]`, "m").test(metrics);
  for (const text of [alerts, dashboard])
    assert.deepEqual(
      text.match(/prime_agent_\w+/g).filter((name) => !exists(name)),
      [],
    );
});
