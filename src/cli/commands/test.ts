import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { givenSteps, type NamedValues, setState } from "../../author/case-state.ts";
import { check, readCases } from "../../author/cases.ts";
import { showDifferences } from "../../author/diff.ts";
import { type CaseResult, renderJunit } from "../../author/junit.ts";
import { transactionFrom } from "../../author/transaction.ts";
import { type Config, loadConfig } from "../../config/load.ts";
import { shortPath } from "../../config/text-file.ts";
import { block, duration, oneLine } from "../../runtime/output.ts";
import { Secrets } from "../../transaction/secrets.ts";
import { section } from "../answer-text.ts";
import { command, JSON_FLAG, print } from "../invocation.ts";
import { asSecrets, localEnvironment, STATE_FLAG, VARIABLE_FLAGS, withLocalEngine } from "../local.ts";

/** A test has to end, so "for ever" means this many attempts. */
const MOST_ATTEMPTS = 100;

function withoutRests(config: Config): Config {
  const max_attempts = config.settings.max_attempts || MOST_ATTEMPTS;
  return { ...config, settings: { ...config.settings, max_attempts, max_retry_delay_seconds: 0 } };
}

export default command({
  description: "Run a table of test cases through the contract; exit 1 if one fails",
  args: {
    file: { type: "positional", required: false, description: "The cases (default: tests.yaml beside the config)" },
    junit: { type: "string", valueHint: "file", description: "Also write a JUnit report" },
    ...VARIABLE_FLAGS,
    ...STATE_FLAG,
    ...JSON_FLAG,
  },
  async run({ file, junit, json }, invocation) {
    const config = loadConfig(invocation.sources);
    const path = file ?? join(config.folder, "tests.yaml");
    const { state: initial, cases } = readCases(path);
    const base = localEnvironment(invocation, config);

    const results: CaseResult[] = [];
    await withLocalEngine(invocation, withoutRests(config), async (engine) => {
      const set = (values?: NamedValues) => values && engine.changeState((state) => setState(state, values));
      await set(initial);
      for (const one of cases) {
        await set(one.state);
        const environment = {
          envVars: { ...base.envVars, ...one.env },
          secrets: { ...base.secrets, ...asSecrets(one.secrets) },
        };
        const { answer, durationMs } = await engine.run(transactionFrom(one.input, environment), {
          progress: givenSteps(one.steps),
        });
        const differences = check(one, answer, engine.state);
        const failure = showDifferences(differences, ["expected", "got"], Secrets.of(environment.secrets)).join("\n");
        results.push({ name: one.name, durationMs, failure, logs: answer.logs });
        if (json) continue;
        print(oneLine(failure ? `FAIL  ${one.name} (${one.place})` : `ok    ${one.name} (${duration(durationMs)})`));
        if (failure) print(block([failure, ...section("logs", answer.logs)].join("\n"), "        "));
      }
    });

    const failed = results.filter(({ failure }) => failure).length;
    const passed = results.length - failed;
    const rows = results.map(({ name, failure, logs, durationMs }) => ({
      name,
      passed: !failure,
      failure,
      logs,
      duration_ms: durationMs,
    }));
    print(json ? JSON.stringify({ passed, failed, cases: rows }) : `\n${passed} passed, ${failed} failed`);
    if (junit) {
      const report = resolve(junit);
      mkdirSync(dirname(report), { recursive: true });
      writeFileSync(report, renderJunit(shortPath(path), results));
    }
    return failed > 0 ? 1 : 0;
  },
});
