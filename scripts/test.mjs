// Runs the named suites (unit, e2e, system, platforms) on each of their runtimes. Each leaves a JUnit report in .reports.
import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { ROOT } from "./build.mjs";

const BIN = `${ROOT}node_modules/.bin`;
const filesOf = (suite) =>
  readdirSync(`${ROOT}tests/${suite}`)
    .filter((name) => name.endsWith(".test.mjs"))
    .map((name) => `./tests/${suite}/${name}`);

/** The end-to-end and system tests are driven from Node, so that their gRPC peer shares nothing with the agent. */
const onNode = (concurrency) => (report) => [
  process.execPath,
  "--test",
  `--test-concurrency=${concurrency}`,
  "--test-timeout=900000",
  ...[
    "--test-reporter=spec",
    "--test-reporter-destination=stdout",
    "--test-reporter=junit",
    `--test-reporter-destination=${report}`,
  ],
];

const SUITES = {
  unit: {
    bun: (report) => [`${BIN}/bun`, "test", "--timeout=120000", "--reporter=junit", `--reporter-outfile=${report}`],
    deno: (report) => [
      `${BIN}/deno`,
      "test",
      "--allow-all",
      "--no-check",
      "--v8-flags=--expose-gc",
      `--junit-path=${report}`,
    ],
  },
  e2e: { bun: onNode(2), deno: onNode(1), node: onNode(2) },
  system: { bun: onNode(1) },
  platforms: { bun: onNode(1) },
};

/** Node runs only module contracts, and never the agent, so it gets only the files that are about those. */
const runsOn = (runtime) => (file) =>
  runtime !== "node" || /\/(module|secrets|author|lifecycle|faults|clean-up|state|steps)[^/]*$/.test(file);

function runSuite(suite, runtime) {
  const report = `${ROOT}.reports/${suite}-${runtime}.xml`;
  rmSync(report, { force: true });
  console.log(`\n=== ${suite} tests on ${runtime}`);
  const [program, ...args] = SUITES[suite][runtime](report);
  const { status } = spawnSync(program, [...args, ...filesOf(suite).filter(runsOn(runtime))], {
    cwd: ROOT,
    stdio: "inherit",
    env: { ...process.env, TEST_RUNTIME: runtime, DENO_NO_UPDATE_CHECK: "1" },
  });
  const cases = (existsSync(report) ? readFileSync(report, "utf8") : "").split("<testcase ").slice(1);
  // A skipped test counts as failed, and so does a run that broke or ran nothing.
  const bad = cases.filter((text) => /<(failure|error|skipped)\b/.test(text)).length;
  return { passed: cases.length - bad, failed: Math.max(bad, status === 0 && cases.length > 0 ? 0 : 1) };
}

mkdirSync(`${ROOT}.reports`, { recursive: true });
const total = { passed: 0, failed: 0 };
for (const suite of process.argv.slice(2)) {
  for (const runtime of Object.keys(SUITES[suite])) {
    const { passed, failed } = runSuite(suite, runtime);
    writeFileSync(`${ROOT}.reports/${suite}-${runtime}.count`, `${passed} ${failed}\n`);
    total.passed += passed;
    total.failed += failed;
  }
}
console.log(`\n${total.passed} passed, ${total.failed} failed`);
process.exitCode = total.failed > 0 ? 1 : 0;
