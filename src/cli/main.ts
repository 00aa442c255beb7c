import { type ArgsDef, type CommandDef, renderUsage, runCommand } from "citty";
import { ConfigError } from "../config/error.ts";
import { flagName } from "../config/layers.ts";
import { nearMiss } from "../config/near-miss.ts";
import { KEYS, SETTINGS } from "../config/settings.ts";
import { reasonOf } from "../runtime/errors.ts";
import { block, note, withoutColour } from "../runtime/output.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { isTerminal } from "../runtime/terminal.ts";
import { VERSION } from "../runtime/version.ts";
import { checkArguments, takeSources } from "./arguments.ts";
import { chooseService } from "./choose-service.ts";
import { type Invocation, print, UsageError } from "./invocation.ts";

const lazy = (load: () => Promise<{ default: CommandDef }>) => async () => (await load()).default;

const AGENT: CommandDef = {
  meta: { description: "Runs a smart contract for Dragonchain Prime. With no command, `run`." },
  subCommands: {
    run: lazy(() => import("./commands/run.ts")),
    init: lazy(() => import("./commands/init.ts")),
    dev: lazy(() => import("./commands/dev.ts")),
    invoke: lazy(() => import("./commands/invoke.ts")),
    test: lazy(() => import("./commands/test.ts")),
    replay: lazy(() => import("./commands/replay.ts")),
    journal: lazy(() => import("./commands/journal.ts")),
    state: lazy(() => import("./commands/state.ts")),
    doctor: lazy(() => import("./commands/doctor.ts")),
    config: lazy(() => import("./commands/config.ts")),
    status: lazy(() => import("./commands/status.ts")),
    reload: lazy(() => import("./commands/reload.ts")),
    pause: lazy(() => import("./commands/pause.ts")),
    resume: lazy(() => import("./commands/resume.ts")),
    cancel: lazy(() => import("./commands/cancel.ts")),
    backup: lazy(() => import("./commands/backup.ts")),
    restore: lazy(() => import("./commands/restore.ts")),
    service: lazy(() => import("./commands/service.ts")),
    worker: lazy(() => import("./commands/worker.ts")),
  },
};

const COMMON_FLAGS: ArgsDef = {
  config: { type: "string", alias: "c", valueHint: "file", description: "The config file (default: config.yaml)" },
  context: { type: "string", valueHint: "name", description: "Apply this entry of the config's contexts" },
  name: { type: "string", valueHint: "name", description: "The service prime-agent-NAME, with its settings and data" },
};

export async function main(runtime: Runtime, argv: readonly string[]): Promise<never> {
  try {
    process.exit(await dispatch(runtime, argv));
  } catch (error) {
    const isUsage = error instanceof UsageError || (error as Error).name === "CLIError";
    note(block(withoutColour(reasonOf(error)), ""));
    if (isUsage) note("See `agent --help`.");
    process.exit(isUsage ? 2 : error instanceof ConfigError ? 78 : 1);
  }
}

async function dispatch(runtime: Runtime, argv: readonly string[]): Promise<number> {
  const { sources, name: serviceName, rest } = takeSources(argv, process.env);
  const has = (...flags: string[]) => flags.some((flag) => rest.includes(flag));
  if (has("--version", "-version", "-v")) {
    print(`prime-agent ${VERSION} (${runtime.name})`);
    return 0;
  }
  const wantsHelp = has("--help", "-help", "-h") || (rest[0] === "help" && !!rest.shift());
  if (!wantsHelp && (rest[0]?.startsWith("-") ?? true)) rest.unshift("run");

  let command = AGENT;
  const path = ["agent"];
  while (command.subCommands) {
    const choices = command.subCommands as Record<string, CommandDef | (() => Promise<CommandDef>)>;
    const name = rest[0] ?? "";
    const choice = Object.hasOwn(choices, name) ? choices[name] : undefined;
    if (!choice && wantsHelp) break;
    if (!choice) {
      const meant = nearMiss(name, Object.keys(choices));
      const problem = /^[^-]/.test(name) ? `has no command ${JSON.stringify(name)}` : "needs a command";
      throw new UsageError(
        `${path.join(" ")} ${problem}; ${meant ? `did you mean ${meant}?` : `it has ${Object.keys(choices).join(", ")}`}`,
      );
    }
    command = typeof choice === "function" ? await choice() : choice;
    path.push(rest.shift() as string);
  }
  if (wantsHelp) return showHelp(command, path);

  const values = checkArguments(rest, command.args as ArgsDef);
  if (path[1] === "init" && serviceName) throw new UsageError("init takes a folder, and no --name");
  // To `service`, the name is that of the one to make or remove.
  const chosen = path[1] === "service" ? { sources, service: undefined } : chooseService(sources, serviceName);
  const data: Invocation = { runtime, ...chosen, name: serviceName, all: (flag) => values.get(flag) ?? [] };
  return (await runCommand(command, { rawArgs: rest, data })).result as number;
}

async function showHelp(command: CommandDef, path: string[]): Promise<number> {
  const settings = KEYS.filter((key) => key !== "api_key").map((key) => {
    const { about, fallback } = SETTINGS[key];
    const description = fallback === undefined ? about : `${about} (default: ${fallback})`;
    return [flagName(key), { type: "string", valueHint: "value", description }];
  });
  const args = { ...command.args, ...COMMON_FLAGS, ...(path[1] === "run" && Object.fromEntries(settings)) };
  const usage = await renderUsage({ ...command, args, meta: { ...command.meta, name: path.join(" ") } });
  print((isTerminal(1) ? usage : withoutColour(usage)).replace(/ +$/gm, "").trimEnd());
  if (path[1] !== "run") print("\nEvery setting is a flag too; `agent run --help` lists them.");
  return 0;
}
