// What `invoke`, `test`, `replay` and `dev` share.
import { basename } from "node:path";
import { LocalEngine } from "../author/local-engine.ts";
import { readSecretsFile } from "../author/secrets-file.ts";
import { readStateFile } from "../author/state-file.ts";
import { type Environment, standardVariables } from "../author/transaction.ts";
import type { Config } from "../config/load.ts";
import { PLACEHOLDER } from "../config/settings.ts";
import { startRunner, wire } from "../daemon/wiring.ts";
import { ScratchState } from "../journal/scratch-state.ts";
import type { Variables } from "../transaction/types.ts";
import { type Invocation, UsageError } from "./invocation.ts";

export const VARIABLE_FLAGS = {
  env: { type: "string", valueHint: "NAME=value", description: "A variable for the contract; may be repeated" },
  secret: {
    type: "string",
    valueHint: "NAME=value",
    description: "A secret, or just NAME to take it from the environment; may be repeated",
  },
  "secrets-file": { type: "string", valueHint: "file", description: "Secrets as NAME=value lines" },
} as const;

export const STATE_FLAG = {
  state: { type: "string", valueHint: "file", description: "Start from this `agent state export`, not from no state" },
} as const;

/** The scratch state that the flag gives. */
export function givenState({ all }: Invocation): ScratchState {
  const path = all("state").at(-1);
  return path === undefined ? new ScratchState() : readStateFile(path);
}

/** Prime's secrets all start with SC_SECRET_, so that is added where it is left out. */
export function asSecrets(given: Variables): Variables {
  return Object.fromEntries(
    Object.entries(given).map(([name, value]) => [name.replace(/^(SC_SECRET_)?/, "SC_SECRET_"), value]),
  );
}

/** The variables and secrets that the flags give. */
export function givenEnvironment({ all }: Invocation): Environment {
  const pairs = (flag: string) =>
    all(flag).map((pair) => {
      const [, name, value = process.env[pair]] = /^([^=]+)(?:=(.*))?$/s.exec(pair) ?? [];
      if (!name || value === undefined)
        throw new UsageError(`--${flag} takes NAME=value, or the NAME of a variable that is set`);
      return [name, value];
    });
  const layers = [...all("secrets-file").map(readSecretsFile), Object.fromEntries(pairs("secret"))];
  return { envVars: Object.fromEntries(pairs("env")), secrets: Object.assign({}, ...layers.map(asSecrets)) };
}

/** The same, on top of local values for the standard variables. */
export function localEnvironment(invocation: Invocation, config: Config): Environment {
  const { envVars, secrets } = givenEnvironment(invocation);
  return {
    envVars: { ...standardVariables(withoutPlaceholders(config).settings, basename(config.folder)), ...envVars },
    secrets,
  };
}

/** A new project's config still has placeholders where its credentials will be. */
export function withoutPlaceholders(config: Config): Config {
  const keys = ["chain_id", "smart_contract_id", "api_key"] as const;
  const unset = keys.filter((key) => PLACEHOLDER.test(config.settings[key] ?? "")).map((key) => [key, undefined]);
  return { ...config, settings: { ...config.settings, ...Object.fromEntries(unset) } };
}

/** Runs `use` with the contract loaded. The command reports outcomes itself, so they are not logged. */
export async function withLocalEngine<Result>(
  invocation: Invocation,
  config: Config,
  use: (engine: LocalEngine) => Promise<Result>,
): Promise<Result> {
  const settings = {
    ...config.settings,
    log_format: config.settings.log_format ?? "text",
    contract_processes: 1,
  } as const;
  const state = givenState(invocation);
  const wiring = wire(
    invocation.runtime,
    { ...config, settings },
    { isLogged: ({ type }) => type !== "transaction.finished" },
  );
  const engine = new LocalEngine({
    ...wiring,
    settings,
    state,
    runner: await startRunner(wiring, { ...config, settings }),
  });
  try {
    return await use(engine);
  } finally {
    await engine.close();
  }
}
