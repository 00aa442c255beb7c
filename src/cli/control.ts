// What the commands that talk to a running agent share.

import { ConfigError } from "../config/error.ts";
import { findRunning, type Running, tell } from "../daemon/control-client.ts";
import { type ArgsOf, CONTROL_COMMANDS, type CommandName } from "../daemon/control-commands.ts";
import { namesOfConfig, namesOfDataDir } from "../daemon/control-names.ts";
import { systemClock } from "../runtime/clock.ts";
import { block, note } from "../runtime/output.ts";
import { namedConfigPath } from "./config-path.ts";
import { type Invocation, print } from "./invocation.ts";
import { findTarget } from "./target.ts";

const PATIENCE_MS = 3000;

/** The running processes that the command line means, an agent before its workers. Throws if there is none. */
export async function reach(invocation: Invocation): Promise<[Running, ...Running[]]> {
  const { config, service, ownDataDir } = findTarget(invocation);
  const dataDir = config.settings.data_dir;
  const names = [
    ...(ownDataDir ? namesOfDataDir(ownDataDir) : []),
    ...(config.doubts("data_dir") ? [] : namesOfDataDir(dataDir)),
    ...(service ? namesOfDataDir(service.dataDir) : []),
    ...namesOfConfig(config, service ? [config.path] : [config.path, namedConfigPath(invocation.sources).path]),
  ];
  const [first, ...others] = await findRunning(names);
  if (first) return [first, ...others];
  if (config.doubts("data_dir")) throw new ConfigError("no agent is running from this config", ...config.faults);
  const advice = service ? `; see \`systemctl status ${service.places.unit}\`` : "";
  throw new Error(`no agent is running with the data folder ${dataDir}${advice}`);
}

/** Gives a command to each process that takes it, and prints the outcomes. Gives the exit status. */
export async function control<Name extends CommandName>(
  invocation: Invocation,
  name: Name,
  args: ArgsOf<Name>,
): Promise<number> {
  const running = (await reach(invocation)).filter(({ status }) => CONTROL_COMMANDS[name].roles.includes(status.role));
  if (running.length === 0) throw new Error(`only workers run here, and ${name} is for their agent`);
  let exitStatus = 0;
  for (const one of running) {
    const who = `${one.status.role} ${one.status.pid}`;
    const stopWaiting = systemClock.after(PATIENCE_MS, () => note(`waiting for ${who}; Ctrl-C ends only the wait`));
    const outcome = await tell(one, name, args);
    stopWaiting();
    const label = running.length > 1 ? `${who}: ` : "";
    if ("done" in outcome) print(block(label + outcome.done, ""));
    else {
      note(block(label + outcome.refused, ""));
      exitStatus = 1;
    }
  }
  return exitStatus;
}
