import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { endpointsOf, parseAddress } from "../../src/config/address.ts";
import { loadPrimeConfig } from "../../src/config/prime.ts";
import { KEYS } from "../../src/config/settings.ts";
import { Folder, ROOT } from "../support/agent.mjs";

const CLEAN =
  "server_address: localhost:1\nchain_id: 0012\nsmart_contract_id: 1e5\napi_key: s3cret-key\nuse_tls: true\nnum_workers: 4\n";

function load(text, { files, env = {}, flags = {}, context } = {}) {
  const folder = new Folder({ "config.yaml": text, ...files });
  return loadPrimeConfig({ path: folder.at("config.yaml"), env, flags, context });
}

function faultsOf(text, options) {
  try {
    load(text, options);
  } catch (error) {
    return error.message.replace(/^\/\S*\//gm, "");
  }
  assert.fail("it was accepted");
}

test("the templates' defaults hold, and 0 means the default for the backoff", () => {
  const { settings } = load(`${CLEAN.split("use_tls")[0]}reconnect_delay_seconds: 0\nmax_backoff_seconds: 0\n`);
  const keys = ["use_tls", "num_workers", "reconnect_delay_seconds", "max_backoff_seconds", "max_reconnect_attempts"];
  assert.deepEqual(
    keys.map((key) => settings[key]),
    [false, 10, 3, 120, 0],
  );
});

const VARIANTS = {
  "a byte-order mark": `\ufeff${CLEAN}`,
  "UTF-16 LE": Buffer.from(`\ufeff${CLEAN}`, "utf16le"),
  "UTF-16 BE with no mark": Buffer.from(CLEAN, "utf16le").swap16(),
  "UTF-32": Buffer.from(Uint32Array.from(`\ufeff${CLEAN}`, (letter) => letter.codePointAt(0)).buffer),
  CRLF: CLEAN.replaceAll("\n", "\r\n"),
  "quotes and stray spaces": CLEAN.replace(/: (.*)/g, ' :   " $1 "  '),
  "yes for true": CLEAN.replace("true", "Yes"),
  "blank values": `${CLEAN}tls_cert_path: ""\norder_by:\ncontract: ~\n`,
  "a key with a trailing newline": CLEAN.replace("s3cret-key", "|\n  s3cret-key"),
};
for (const [name, text] of Object.entries(VARIANTS)) {
  test(`a config with ${name} reads as the clean one does`, () => {
    const { prime, settings } = load(text);
    assert.deepEqual([prime.chainId, prime.contractId, prime.apiKey], ["0012", "1e5", "s3cret-key"]);
    assert.deepEqual({ ...settings, data_dir: "" }, { ...load(CLEAN).settings, data_dir: "" });
  });
}

test("every fault is reported at once, with file, line, key and remedy", () => {
  assert.deepEqual(
    faultsOf("server_address: a b\nchain_id: your-chain-id\nnum_workers: ten\nuseTls: true\napi_key: “s3cret”\n").split(
      "\n",
    ),
    [
      "config.yaml:4: useTls is not a setting; did you mean use_tls?",
      'config.yaml:1: server_address must be an address such as host:port, got "a b"',
      'config.yaml:3: num_workers must be a whole number from 1 to 10000, got "ten"',
      "config.yaml:5: api_key must be printable ASCII text, without typographic quotes",
      "config.yaml:2: chain_id is still a placeholder; put in the real value",
      "config.yaml: smart_contract_id is required; add it, or set AGENT_SMART_CONTRACT_ID",
    ],
  );
});

const bomb = Array.from({ length: 9 }, (_, i) => `a${i + 1}: &a${i + 1} [${`*a${i},`.repeat(9)}]`).join("\n");
const FAULTS = {
  "a tab": [`${CLEAN}contexts:\n\tdev:\n`, /:8:1: .*tab/],
  "a no-break space": [CLEAN.replace("api_key: ", "api_key:\u00a0"), /:4:1: .*no-break space/],
  "a duplicate key": [`${CLEAN}api_key: s3cret-key\n`, /:7:1: api_key is set twice/],
  "a missing space": [CLEAN.replace("api_key: ", "api_key:"), /:4:1: write `key: value`/],
  "an open quote": [CLEAN.replace("s3cret", '"s3cret'), /closing quote/],
  "a key that looks like an alias": [CLEAN.replace("s3cret", "*s3cret"), /alias/],
  "a key that looks like a tag": [CLEAN.replace("s3cret", "!s3cret"), /:4:.*quotes/],
  "an alias bomb": [`a0: &a0 x\n${bomb}`, /aliases expand more than 100 times/],
  "too much text": [`${CLEAN}#${"x".repeat(1 << 20)}`, /larger than the limit of 1 MiB/],
  "a legacy code page": [Buffer.from(`${CLEAN}# caf\xe9\n`, "latin1"), /:7:6: this is not UTF-8.*Windows-1252/],
  "UTF-16 that is cut off": [Buffer.from(CLEAN, "utf16le").subarray(0, -1), /UTF-16LE text, but is cut off/],
  "a Markdown fence": [`\`\`\`yaml\n${CLEAN}\`\`\`\n`, /:1:1: this line is a Markdown code fence/],
  "an alias inside its anchor": [`${CLEAN}a: &a [*a]\n`, /:7:8: .*inside its own anchor/],
  "https without TLS": [CLEAN.replace("localhost", "https://localhost").replace("true", "false"), /set use_tls: true/],
  "both forms of address": [`${CLEAN}servers: [a:1]\n`, /server_address and servers are both set/],
  "a missing certificate": [`${CLEAN}tls_cert_path: ca.pem\n`, /:7: tls_cert_path: .*no such file/],
};
for (const [name, [text, message]] of Object.entries(FAULTS)) {
  test(`a config with ${name} is refused by name, without quoting the key`, () => {
    assert.match(faultsOf(text), message);
    assert.doesNotMatch(faultsOf(text), /s3cret/);
  });
}

test("an unrelated key, and a key that would travel unencrypted, are warnings", () => {
  const { warnings } = load(`${CLEAN.replace("localhost", "prime.test").replace("true", "false")}team: payments\n`);
  assert.match(warnings.join("\n"), /:7: team is not a setting, and is ignored\n.*:1: the API key .* unencrypted/);
});

test("layers go from the file, through .local, contexts and variables, to flags", () => {
  const keys = [
    "max_log_bytes",
    "journal_max_mb",
    "contract_memory_mb",
    "contract_processes",
    "max_idle_seconds",
    "send_timeout_seconds",
  ];
  const from = (level) => keys.slice(level).map((key) => [key, String(level + 1)]);
  const flow = (level) => JSON.stringify(Object.fromEntries(from(level)));
  const text = `${CLEAN}${from(0)
    .map((pair) => `${pair.join(": ")}\n`)
    .join("")}contexts:\n  dev.alice: ${flow(3)}\n  dev: ${flow(2)}\n  de: ${flow(0)}\n`;
  const env = {
    AGENT_NAME: "a build server's",
    AGENT_API_KEY_FILE: "key",
    ...Object.fromEntries(from(4).map(([key, value]) => [`AGENT_${key.toUpperCase()}`, value])),
  };
  const files = { "config.local.yaml": flow(1), key: "from-file\r\n" };
  const { settings, prime } = load(text, { files, context: "dev.alice", env, flags: Object.fromEntries(from(5)) });
  assert.deepEqual([keys.map((key) => settings[key]), prime.apiKey], [[1, 2, 3, 4, 5, 6], "from-file"]);
  assert.match(faultsOf(text, { context: "prod.bob" }), /no context "prod.bob".*dev.alice, dev, de/);
  const bob = load(text, { context: "dev.bob" });
  assert.equal(bob.settings.contract_processes, 3);
  assert.match(bob.warnings.join(), /no context "dev.bob" under contexts, so only dev is applied/);
  assert.match(faultsOf(CLEAN, { env: { AGENT_NUM_WORKER: "2" } }), /did you mean AGENT_NUM_WORKERS/);
});

test("addresses are read in the forms that gRPC users write", () => {
  const forms = {
    "h:1": "h 1",
    "dns:///h:1": "h 1",
    "[::1]:1": "::1 1",
    h: "h 443",
    "dns:50": "dns 50",
    "https://h/": "h 443",
    "unix:///a/b": "/a/b",
    "unix-abstract:a/b": "\0a/b",
    "passthrough:///h:1": "h 1",
    "ipv4:50": "ipv4 50",
    "ipv4:10.0.0.1:1,10.0.0.2": "10.0.0.1 1, 10.0.0.2 443",
    "ipv6:[::1]:1,::2,[::3]": "::1 1, ::2 443, ::3 443",
  };
  for (const [text, expected] of Object.entries(forms)) {
    const address = parseAddress(text);
    const endpoints = endpointsOf(address).map(({ host, port }) => `${host} ${port}`);
    assert.equal(address.path ?? endpoints.join(", "), expected);
  }
  const others = [
    "ipv4:h:1",
    "ipv4:[::1]:1",
    "ipv6:10.0.0.1",
    "ipv4:10.0.0.1,",
    "unix-abstract:",
    "dns://10.0.0.1/h:1",
  ];
  for (const text of ["h:0", "h:70000", "h:1/path", "ftp://h", ":1", "[h]:1", "xds:///h", "vsock:3:1", ...others])
    assert.equal(parseAddress(text), undefined, text);
});

test("a list of addresses draws the warning about encryption if any of them is remote", () => {
  const warningsFor = (address) => load(CLEAN.replace("localhost:1", address).replace("true", "false")).warnings;
  assert.deepEqual(warningsFor("ipv4:127.0.0.1,127.0.0.2"), []);
  assert.match(warningsFor("ipv4:127.0.0.1,10.0.0.1").join(), /unencrypted/);
});

test("every setting is documented", () => {
  const manual = readFileSync(`${ROOT}docs/settings.md`, "utf8");
  assert.deepEqual(
    KEYS.filter((key) => !manual.includes(`\`${key}\``)),
    [],
  );
});
