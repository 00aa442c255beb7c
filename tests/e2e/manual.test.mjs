// Runs the samples of the manual's pages. tests/system/manual.test.mjs has the pages that need systemd or NATS.
import assert from "node:assert/strict";
import { existsSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { dirname, join } from "node:path";
import { describe, test } from "node:test";
import { Folder, ROOT, run, setUp } from "../support/agent.mjs";
import { startCollector } from "../support/collector.mjs";
import { assertShows, following, PAGES, Page, SYSTEM_PAGES, splitOffLastLine, terminalIn } from "../support/manual.mjs";
import { tcpServer } from "../support/network.mjs";
import { Prime } from "../support/prime.mjs";
import { freePort, listen, until } from "../support/wait.mjs";

/** Its commands are the benchmarks, which need minutes and a quiet machine. */
const NOT_FOLLOWED = ["docs/performance.md"];
const IDS = "chain_id: chain\nsmart_contract_id: contract\n";

const ledger = () => ({ "process.js": new Page("docs/state.md").take("js") });

async function invoke(t, files, payload, ...flags) {
  const args = ["invoke", "-", "--json", ...flags];
  const { stdout, output } = await run(t, new Folder(files), args, { input: JSON.stringify(payload) });
  assert.ok(stdout, output);
  return JSON.parse(stdout);
}

async function assertCasePasses(t, files) {
  const { status, output } = await run(t, new Folder(files), ["test"]);
  assert.deepEqual([status, /1 passed, 0 failed/.test(output)], [0, true], output);
}

/** Gives what `agent config` prints, which dials nothing. */
async function showConfig(t, files, ...flags) {
  const { status, stdout, stderr } = await run(t, new Folder(files), ["config", ...flags]);
  assert.deepEqual([status, stderr], [0, ""]);
  return stdout;
}

/** Starts `agent dev`, and gives a function that points a sample at its port. */
async function startDevPage(terminal, command) {
  const port = await freePort();
  await terminal.start(`${command.trim()} --http-port ${port}`).says(/Open http/);
  return (sample) => sample.replaceAll("127.0.0.1:8780", `127.0.0.1:${port}`);
}

/** These build and test the agent, so they cannot be run from one of its tests. */
function assertNpmScriptsExist(sample) {
  const { scripts } = JSON.parse(readFileSync(`${ROOT}package.json`, "utf8"));
  for (const line of sample.trim().split("\n")) assert.ok(/^npm (?:run )?(\S+)/.exec(line)?.[1] in scripts, line);
}

/** A payment service, and a shipper that is down for its first call. */
async function startShop(t) {
  const calls = [];
  const server = createServer(({ url, headers }, response) => {
    response.statusCode = url === "/ship" && !calls.some((call) => call.url === url) ? 503 : 200;
    calls.push({ url, key: headers["idempotency-key"] });
    response.end(JSON.stringify({ id: url.slice(1) }));
  });
  t.after(() => server.close().closeAllConnections());
  const base = `http://127.0.0.1:${await listen(server)}`;
  const env = { SC_ENV_PAYMENTS: `${base}/pay`, SC_ENV_SHIPPER: `${base}/ship` };
  return { calls, env, flags: Object.entries(env).flatMap((pair) => ["--env", pair.join("=")]) };
}

const FOLLOW = {
  async "README.md"(t, page) {
    const { prime } = await setUp(t, { files: { "process.js": page.take("js") } });
    const buy = (seat, buyer) => prime.ask({ seat, buyer });
    const [first, second, third] = await Promise.all([buy("A1", "ada"), buy("A1", "bob"), buy("A2", "bob")]);
    assert.deepEqual([first.result.sold, second.error, third.result.sold], [1, "seat A1 belongs to ada", 2]);
    assertNpmScriptsExist(page.take("sh"));
  },

  async "docs/platforms.md"(t, page) {
    const { version } = JSON.parse(readFileSync(`${ROOT}package.json`, "utf8"));
    const downloads = terminalIn(t, new Folder().path);
    const archive = `prime-agent-${version}-linux-x64.tar.gz`;
    await downloads.run(`tar -czf ${archive} -C "$(dirname "$(which agent)")" agent; sha256sum *.gz >SHA256SUMS`);
    const [commands, dev] = splitOffLastLine(page.take("sh"));
    await downloads.run(commands);
    await startDevPage(downloads, dev);
  },

  async "docs/architecture.md"(_t, page) {
    assertNpmScriptsExist(page.take("sh"));
    const paths = [...page.text.matchAll(/`(\w+\/[\w/-]+\.(?:ts|py))`/g)].map(([, path]) => path);
    assert.notEqual(paths.length, 0);
    for (const path of paths) assert.ok(existsSync(`${ROOT}src/${path}`), `there is no src/${path}`);
  },

  async "docs/authoring.md"(t, page) {
    const parent = new Folder();
    assert.match(await terminalIn(t, parent.path).run(page.take("sh")), /3 passed[\s\S]*"fee": 25/);
    const shop = terminalIn(t, parent.at("shop"));
    assert.match(await shop.run(page.take("sh", "Variables and secrets")), /"fee": 50/);
    const atItsPort = await startDevPage(shop, page.take("sh", "Send transactions from a page"));
    assert.match(await shop.run(atItsPort(page.take("sh", "Send transactions from a page"))), /"fee":25/);
    const starter = { "process.ts": parent.read("shop/process.ts") };
    await assertCasePasses(t, { ...starter, "tests.yaml": page.take("yaml", "Write test cases") });
    await assertCasePasses(t, { ...ledger(), "tests.yaml": page.take("yaml", "Cases with state") });

    const { prime, folder } = await setUp(t, {
      files: { ...ledger(), "transfer.json": parent.read("shop/transfer.json") },
    });
    await prime.ask({ to: "alice", amount: 1 });
    const live = terminalIn(t, folder.path);
    assert.match(await live.run(page.take("sh", "Scratch state")), /"balance": 2501/);
    assert.match(
      await live.run(page.take("sh", "Check a change against past transactions")),
      /1 replayed, 0 different/,
    );
  },

  async "docs/contracts.md"(t, page) {
    const contracts = {
      "process.js": page.take("js"),
      "process.py": page.take("python", "Python"),
      "process.sh": page.take("bash", "Scripts"),
    };
    const command = page.take("sh");
    for (const [name, code] of Object.entries(contracts)) {
      const shown = await terminalIn(t, new Folder({ [name]: code }).path).run(command);
      assert.match(shown, /goes on chain[\s\S]*"Hello, Ada"[\s\S]*greeting Ada/);
    }
    const whole = await invoke(t, { "process.js": contracts["process.js"] }, JSON.parse(page.take("json")));
    assert.deepEqual([whole.transaction_id, whole.result], ["tx-1", { greeting: "Hello, Ada" }]);
  },

  async "docs/guarantees.md"(t, page) {
    const terminal = terminalIn(t, new Folder(ledger()).path);
    const atItsPort = await startDevPage(terminal, "agent dev");
    const replies = await terminal.run(atItsPort(page.take("sh")));
    assert.deepEqual(replies.match(/"balance":\d+/g), ['"balance":100', '"balance":100']);
    assert.match(await showConfig(t, { "config.yaml": page.take("yaml", "Order") }), /^order_by .*payload\.to/m);
  },

  async "docs/host-protocol.md"(t, page) {
    const config = { "config.yaml": page.take("yaml") };
    const transaction = { header: { txn_id: "a" }, payload: "seven" };
    const { result, output_to_chain } = await invoke(t, { ...config, "host.py": page.take("python") }, transaction);
    assert.deepEqual([result, output_to_chain], [{ length: JSON.stringify(transaction).length }, true]);

    // This host sends the page's request, and answers with the agent's reply.
    const [request, reply] = page.take("json", "State").trim().split("\n");
    const host = `echo '{"type":"ready","protocol":1}' >&4; read -r hello <&3; read -r run <&3; echo '${request}' >&4
      read -r reply <&3; printf '{"type":"answer","id":1,"result_json":"%s"}\\n' "$(sed 's/"/\\\\"/g' <<<"$reply")" >&4; cat <&3`;
    const files = { "process.sh": host, "config.yaml": "contract_kind: host", seed: '{"key":"alice","value":100}\n' };
    assert.deepEqual((await invoke(t, files, {}, "--state", "seed")).result, JSON.parse(reply));
  },

  async "docs/link.md"(t, page) {
    const one = { "config.yaml": IDS + page.take("yaml"), "prime.key": "not-a-real-key\n" };
    assert.match(await showConfig(t, one), /^api_key_file .*prime\.key/m);
    const several = { "config.yaml": `${IDS}api_key: not-a-real-key\n${page.take("yaml", "Several servers")}` };
    assert.match(await showConfig(t, several), /^servers .*standby/m);
  },

  async "docs/migrating.md"(t, page) {
    const prime = await Prime.start(t);
    const files = { "src/process.ts": readFileSync(`${ROOT}examples/typescript/process.ts`, "utf8") };
    const terminal = terminalIn(t, new Folder(files).configure(prime.address).path);
    const [check, start] = splitOffLastLine(page.take("sh"));
    assert.match(await terminal.run(check), /ok +credentials/);
    terminal.start(start);
    assert.equal((await prime.ask({ to: "ada", amount: 300 })).result.fee, 3);
  },

  async "docs/monitoring.md"(t, page) {
    const [prime, collector, shop] = [await Prime.start(t), await startCollector(t), await startShop(t)];
    const settings = { smart_contract_id: "CONTRACT_ID", max_attempts: 2, order_by: "payload.card" };
    const folder = new Folder({ "process.js": new Page("docs/steps.md").take("js") }).configure(
      prime.address,
      settings,
    );
    const terminal = terminalIn(t, folder.path);
    const command = page.take("sh", "Traces").replace(/http:\S+/, collector.env.OTEL_EXPORTER_OTLP_ENDPOINT);
    const agent = terminal.start(`env OTEL_BSP_SCHEDULE_DELAY=50 ${command}`);
    await prime.ask({}, { id: "order", env: shop.env });
    await collector.rootOf("order");
    const drawn = page.take("text", "Traces").match(/(?<=^|─ )\w+( \w+)?/gm);
    assert.deepEqual(new Set(drawn), new Set(collector.spans.map(({ name }) => name)));

    const silent = await tcpServer(t, () => {});
    for (const id of ["tx-1208", "tx-1209"])
      prime.submit({ card: 1 }, { id, env: { SC_ENV_PAYMENTS: `http://${silent.address}` } });
    await until(
      () => silent.sockets.size > 0,
      () => `a request to the silent service: ${agent.output}`,
    );
    const differing = /prime\.example\S+|ledger on my-chain|\b[\da-f]{12}\b| +[\d.]+ s\b|(?<= )\d+(?= \w+,)/g;
    assertShows(await terminal.run(page.take("sh")), page.take("text").replace(differing, "…"));
  },

  async "docs/runtimes.md"(t, page) {
    const folder = new Folder({ "process.ts": page.take("ts") });
    assert.match(await terminalIn(t, folder.path).run(page.take("sh")), /"02989c0b76cb5639/);
  },

  async "docs/settings.md"(t, page) {
    const shown = await terminalIn(t, new Folder({ "config.yaml": page.take("yaml") }).path).run(page.take("sh"));
    assert.match(shown, /^num_workers +4 +AGENT_NUM_WORKERS/m);
    assert.match(shown, /^log_level +debug +--log-level/m);
    assert.doesNotMatch(shown, /not-a-real-key/);
    const layered = await showConfig(t, { "config.yaml": page.take("yaml", "Layers") }, "--context", "dev.alice");
    assert.match(layered, /^num_workers +1 [\s\S]*^log_level +debug /m);
  },

  async "docs/state.md"(t, page) {
    const { prime, folder, agent } = await setUp(t, { files: { "process.js": page.take("js") } });
    await prime.ask({ to: "alice", amount: 100 }, { id: "TX_ID" });
    await prime.ask({ from: "alice", to: "account/bob", amount: 30 });
    assert.match((await prime.ask({ from: "alice", to: "bob", amount: 71 })).error, /alice has 70/);
    const terminal = terminalIn(t, folder.path);
    assert.match(await terminal.run(page.take("sh")), /"alice": \(nothing\) → 100/);
    assert.match(await terminal.run(page.take("sh", "Inspect the state")), /^70\n.*bob.*30\n[\s\S]*100 → 70\n100\n$/);
    assert.match(folder.read("state.jsonl"), /"alice","value":70/);

    await agent.stop();
    rmSync(folder.at(".agent"), { recursive: true });
    folder.write("sample.jsonl", page.take("json", "Export and import"));
    await terminal.run("agent state import sample.jsonl");
    assert.equal(await terminal.run("agent state export"), folder.read("sample.jsonl"));

    const cases =
      "cases: [{ name: counts, state: { count: 4 }, input: {}, expect: { result: 5, state: { count: 5 } } }]";
    await assertCasePasses(t, { "process.py": page.take("python", "In Python"), "tests.yaml": cases });
    const script = { "process.sh": page.take("bash", "In a script") };
    await assertCasePasses(t, { ...script, "tests.yaml": cases });
    assert.equal((await invoke(t, script, {})).result, 1);

    const ordered = { "config.yaml": page.take("yaml", "Let unrelated transactions run side by side") };
    assert.equal((await invoke(t, { ...ordered, ...ledger() }, { to: "bob", amount: 1 })).result.balance, 1);
    assert.match((await invoke(t, { ...ordered, ...script }, { to: "bob" })).error, /order_by/);
  },

  async "docs/steps.md"(t, page) {
    const { calls, flags } = await startShop(t);
    const order = { "process.js": page.take("js"), "config.yaml": page.take("yaml") };
    assert.deepEqual((await invoke(t, order, { amount: 5 }, ...flags)).result, { charge: "pay", parcel: "ship" });
    assert.deepEqual([calls.map(({ url }) => url), calls[1].key], [["/pay", "/ship", "/ship"], calls[2].key]);
    await assertCasePasses(t, { ...order, "tests.yaml": page.take("yaml", "Test and inspect steps") });

    const python = await invoke(t, { "process.py": page.take("python", "In Python") }, {}, ...flags);
    const script = await invoke(t, { "process.sh": page.take("bash", "In a script") }, {}, ...flags);
    assert.deepEqual([python.result, script.result, calls.length], ['{"id":"pay"}', { id: "pay" }, 5]);
    for (const { key } of calls) assert.match(key, /^[\da-f-]{36}$/);
  },
};

/** The anchor that GitHub gives a heading. */
const anchorOf = (heading) =>
  heading
    .toLowerCase()
    .replace(/[^\w -]/g, "")
    .replaceAll(" ", "-");

describe("the manual", { concurrency: 2 }, () => {
  for (const [path, follow] of Object.entries(FOLLOW)) test(`has working samples in ${path}`, following(path, follow));

  test("has no page whose samples are run by no test", () => {
    const known = [...Object.keys(FOLLOW), ...SYSTEM_PAGES, ...NOT_FOLLOWED];
    assert.deepEqual(
      PAGES.filter((path) => !known.includes(path) && new Page(path).samples.length > 0),
      [],
    );
  });

  test("lists every page in the README", () => {
    const { text } = new Page("README.md");
    assert.deepEqual(
      PAGES.filter((path) => path !== "README.md" && !RegExp(`^\\| \\[.*\\]\\(${path}\\)`, "m").test(text)),
      [],
    );
  });

  test("links only to files and headings that exist", () => {
    const broken = PAGES.flatMap((path) =>
      [...new Page(path).text.matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)].flatMap(([link, file, anchor]) => {
        const target = file ? join(dirname(path), file) : path;
        const exists =
          existsSync(ROOT + target) && (!anchor || new Page(target).headings.map(anchorOf).includes(anchor));
        return exists ? [] : `${path}: ${link}`;
      }),
    );
    assert.deepEqual(broken, []);
  });
});
