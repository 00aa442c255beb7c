import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { describe, test } from "node:test";
import { Folder, httpOf, Process, PUPPET, run, setUp, start } from "../support/agent.mjs";
import { http2Frame, http2FramesIn } from "../support/http2-frames.mjs";
import { tcpServer } from "../support/network.mjs";
import { API_KEY, fixture, Prime } from "../support/prime.mjs";
import { until } from "../support/wait.mjs";

describe("an operator", { concurrency: 3 }, () => {
  test("sees health, readiness, status and metrics follow the link", async (t) => {
    const { prime, folder, agent } = await setUp(t, { settings: { http_listen: "127.0.0.1:0" } });
    const get = await httpOf(agent);
    for (const [id, payload] of [
      ["a", {}],
      ["a", {}],
      ["b", { act: "fail" }],
    ])
      await prime.ask(payload, { id });
    await folder.started(prime.submit({ until: "go" }));
    assert.equal((await get("/readyz")).status, 200);
    prime.stop();
    await until(async () => /connection refused/.test(await (await get("/readyz")).text()));
    assert.deepEqual(
      [(await get("/readyz")).status, (await get("/healthz")).status, (await get("/other")).status],
      [503, 200, 404],
    );

    const { transactions, servers } = await (await get("/status")).json();
    assert.deepEqual(transactions, {
      succeeded: 1,
      failed: 1,
      running: 1,
      queued: 0,
      resting: 0,
      retries: 0,
      from_journal: 1,
      joined: 0,
    });
    assert.deepEqual(servers, [{ address: prime.address, healthy: false }]);
    const metrics = await (await get("/metrics")).text();
    const lines = [
      'transactions_total{outcome="failed"} 1',
      "transaction_duration_seconds_count 2",
      "transactions_running 1",
      "journal_answers_total 1",
      'deadline_hits_total{phase="open"} 0',
      `server_healthy{server="${prime.address}"} 0`,
      "host_restarts_total 0",
    ];
    for (const line of lines) assert.ok(metrics.includes(`\nprime_agent_${line}\n`), line);
    assert.match(metrics, /reconnects_total\{cause="connect"\} [1-9][\s\S]*journal_bytes [1-9]/);
  });

  test("gets `agent status` on the default config", async (t) => {
    const { prime, folder, agent } = await setUp(t);
    await prime.ask();
    const ready = await run(t, folder, ["status"]);
    assert.match(ready.stdout, /^ready: connected to 127.0.0.1:\d+; 1 succeeded/);
    assert.deepEqual(
      [ready.status, JSON.parse((await run(t, folder, ["status", "--json"])).stdout).pid],
      [0, agent.pid],
    );
    await agent.stop();
    const gone = await run(t, folder, ["status"]);
    assert.deepEqual([gone.status, /no agent is running/.test(gone.stderr)], [1, true]);
  });

  test("has systemd told of readiness, status and the watchdog, while Prime is down", async (t) => {
    const folder = new Folder(PUPPET).configure("unix:nowhere");
    const listener =
      "import socket; s = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM); s.bind('notify'); print('bound')\nwhile True: print(s.recv(4096))";
    const systemd = new Process(t, ["python3", "-uc", listener], { cwd: folder.path });
    await systemd.says(/bound/);
    start(t, folder, [], { env: { NOTIFY_SOCKET: folder.at("notify"), WATCHDOG_USEC: "300000" } });
    await systemd.says(/READY=1[\s\S]*WATCHDOG=1\\nSTATUS=not connected: cannot connect/);
  });

  test("gets text logs in which a transaction cannot forge a line", async (t) => {
    const { prime, agent } = await setUp(t, { settings: { log_format: "text" } });
    await prime.ask({ act: "raw", value: { error: "x\nINFO forged \x1b[2J" } }, { id: "id\n2" });
    await agent.says(/WARN {2}id\\n2: failed: x\\nINFO forged \\u001b\[2J\n/);
  });

  test("can run it from variables alone, with the key in a file", async (t) => {
    const prime = await Prime.start(t);
    const env = {
      AGENT_SERVER_ADDRESS: prime.address,
      AGENT_CHAIN_ID: "c",
      AGENT_SMART_CONTRACT_ID: "s",
      AGENT_API_KEY_FILE: "key",
    };
    start(t, new Folder({ ...PUPPET, key: `${API_KEY}\n` }), [], { env });
    assert.equal((await prime.ask()).error, "");
  });

  test("sees each value's origin in `agent config`, with the key masked", async (t) => {
    const folder = new Folder().configure("127.0.0.1:1", { contexts: { dev: { num_workers: 2 } } });
    const args = ["--context", "dev", "config", "--no-journal", "--use-tls", "--log-level=warn"];
    const { stdout } = await run(t, folder, args, { env: { AGENT_ORDER_BY: "payload.a" } });
    for (const line of [
      /^api_key +\*+ +config.yaml:4$/m,
      /^num_workers +2 +config.yaml:7$/m,
      /^order_by .* AGENT_ORDER_BY$/m,
      /^journal +false +--journal$/m,
      /^use_tls +true/m,
    ]) {
      assert.match(stdout, line);
    }
    assert.ok(!(stdout + (await run(t, folder, ["config", "--json"])).stdout).includes(API_KEY));
    const { properties } = JSON.parse((await run(t, folder, ["config", "--schema"])).stdout);
    assert.deepEqual(
      [properties.num_workers.type, properties.num_workers.default, properties.log_level.enum.length],
      ["integer", 10, 4],
    );
  });

  test("gets exit 2 for wrong usage and 78 for a bad config", async (t) => {
    const folder = new Folder({ "config.yaml": "num_workers: ten\n" });
    const cases = [
      [["stauts"], 2, /did you mean status/],
      [["--num-worker", "2"], 2, /did you mean --num-workers/],
      [["--api-key=abcdefgh"], 2, /^other users can see a flag/],
      [["journal"], 2, /list, show, export, verify/],
      [["invoke"], 2, /FILE/],
      [["init", "--lang", "cobol"], 2, /cobol/],
      [["--config"], 2, /needs a value/],
      [[], 78, /config.yaml:1: num_workers must be a whole number.*got "ten"\n.*server_address is required/],
      [["-c", "missing.yaml"], 78, /missing.yaml: cannot be read/],
      [["--version"], 0, /^prime-agent \d+\.\d+\.\d+/],
      [["replay", "--help"], 0, /^.*side effects/],
    ];
    for (const [args, status, message] of cases) {
      const command = await run(t, folder, args);
      assert.match(command.output, message);
      assert.equal(command.status, status, args.join(" "));
    }
  });

  test("is walked through every step by doctor, which runs no transaction", async (t) => {
    const prime = await Prime.start(t);
    const folder = new Folder(PUPPET).configure(prime.address);
    prime.submit();
    const { ok, checks } = JSON.parse((await run(t, folder, ["doctor", "--json"])).stdout);
    assert.deepEqual(
      checks.map(({ step }) => step),
      ["config", "contract", "data folder", "DNS", "TCP", "HTTP/2", "schema", "credentials"],
    );
    assert.deepEqual([ok, folder.starts, prime.answers], [true, [], []]);
    assert.match(
      (await run(t, folder, ["doctor"], { env: { AGENT_API_KEY: "another" } })).stdout,
      /FAILED +credentials .*invalid API key/,
    );
    // A label this long is refused by the resolver itself, without a query.
    assert.match(
      (await run(t, folder, ["doctor", "--server-address", `${"x".repeat(70)}.invalid`])).stdout,
      /FAILED +DNS +cannot resolve/,
    );
    prime.stop();
    assert.match((await run(t, folder, ["doctor"])).stdout, /FAILED +TCP .*connection refused/);
  });

  test("gets doctor's verdict though the packet with the first transaction has another frame behind it", async (t) => {
    const [DATA, HEADERS, SETTINGS, PING, PREFACE_BYTES] = [0, 1, 4, 6, 24];
    // In HPACK, this is ":status: 200" and "content-type: application/grpc".
    const response = Buffer.from("\x88\x0f\x10\x10application/grpc", "latin1");
    const { address } = await tcpServer(t, (socket) => {
      let received = Buffer.of();
      socket.write(http2Frame(SETTINGS, Buffer.of()));
      socket.on("data", (chunk) => {
        received = Buffer.concat([received, chunk]);
        const ping = http2FramesIn(received.subarray(PREFACE_BYTES)).find(({ type }) => type === PING);
        if (!ping) return;
        const frames = [
          http2Frame(HEADERS, response, { flags: 4, stream: 1 }),
          http2Frame(DATA, Buffer.alloc(5), { stream: 1 }),
          http2Frame(PING, ping.payload, { flags: 1 }),
        ];
        socket.removeAllListeners("data").write(Buffer.concat(frames));
      });
    });
    const files = { ...PUPPET, "proto/remote_sc.proto": readFileSync(fixture("other.proto")) };
    // With these, glibc overwrites what is freed, so a runtime that goes on reading a destroyed session fails each time.
    const env = { MALLOC_PERTURB_: "165", GLIBC_TUNABLES: "glibc.malloc.tcache_count=0" };
    const doctor = start(t, new Folder(files).configure(address), ["doctor"], { env });
    await doctor.says(/ok +credentials/);
    assert.equal(await doctor.exited, 0);
  });

  for (const journal of [true, false]) {
    test(`can run doctor beside an agent with journal: ${journal}, and it opens no stream`, async (t) => {
      const { prime, folder } = await setUp(t, { settings: { journal } });
      await prime.ask();
      const doctor = await run(t, folder, ["doctor"]);
      assert.deepEqual([doctor.status, /skipped credentials/.test(doctor.stdout), prime.streams.length], [0, true, 1]);
    });
  }

  test("gets a unit in which user text stays text", async (t) => {
    const folder = new Folder(PUPPET).configure("127.0.0.1:1");
    const { stdout } = await run(t, folder, [
      "service",
      "print",
      "--name",
      "orders",
      "--order-by",
      'a "$b" %h\nExecStop=x',
    ]);
    const start = String.raw`ExecStart=/opt/prime-agent-orders/agent run --config /opt/prime-agent-orders/contract/config.yaml "--order-by=a \"$$b\" %%h\u000aExecStop=x"`;
    assert.ok(stdout.includes(`\n${start}\n`) && !stdout.includes(API_KEY), stdout);
    assert.equal((await run(t, folder, ["service", "print", "--name", "../x"])).status, 2);
  });
});
