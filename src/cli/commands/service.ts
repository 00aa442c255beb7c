import { existsSync } from "node:fs";
import type { CommandDef } from "citty";
import { loadConfig } from "../../config/load.ts";
import { loadPrimeConfig } from "../../config/prime.ts";
import { loadWorkerConfig } from "../../config/worker.ts";
import { askStatus } from "../../daemon/status-socket.ts";
import { startRunner, wire } from "../../daemon/wiring.ts";
import { JOURNAL_FILE } from "../../journal/format.ts";
import { LOCK_FILE } from "../../journal/lock.ts";
import { formatIn } from "../../journal/reader.ts";
import { loadLocalSchema } from "../../link/schema/load.ts";
import { install, requireSystemd, uninstall } from "../../service/install.ts";
import { placesOf } from "../../service/places.ts";
import { planService } from "../../service/plan.ts";
import { renderUnit } from "../../service/unit.ts";
import { command, print } from "../invocation.ts";
import { serviceName } from "../service-name.ts";

const NAME = {
  name: { type: "string", description: "For several contracts on one host: prime-agent-NAME.service" },
} as const;
const ARGS = { ...NAME, worker: { type: "boolean", description: "Run `agent worker`" } } as const;
const JOURNAL_FILES = [JOURNAL_FILE, `${JOURNAL_FILE}-wal`, `${JOURNAL_FILE}-shm`, LOCK_FILE];

const installCommand = command({
  description: "Install or upgrade the service, enable it and start it",
  args: ARGS,
  async run({ name, worker = false }, { runtime, sources }) {
    const places = placesOf(serviceName(name));
    const config = worker ? loadWorkerConfig(sources) : loadPrimeConfig(sources);
    const wiring = wire(runtime, { ...config, settings: { ...config.settings, log_format: "text" } });
    if (worker || !config.settings.cluster_url) await (await startRunner(wiring, config)).close();
    if (!worker) await loadLocalSchema(config);
    if (!runtime.standalone)
      throw new Error("this needs the standalone executable: download it, or make it with `npm run build`");
    requireSystemd();

    const plan = planService(config, places, worker);
    if (!worker && plan.formerDataDir !== plan.dataDir && (await askStatus(plan.formerDataDir))) {
      throw new Error("an agent is running from this config; stop it first, since a contract may hold only one stream");
    }
    install(plan, { files: JOURNAL_FILES, formatIn });
    print(`${places.unit}.service is installed, enabled and running.

  logs      journalctl -u ${places.unit} -f
  status    ${places.executable} status${name ? ` --name ${name}` : ""}
  config    ${plan.configPath} (a copy; after an edit: systemctl reload ${places.unit})
  journal   ${plan.dataDir}

To upgrade the agent, the contract or the config, run this command again.`);
    return 0;
  },
});

const uninstallCommand = command({
  description: "Stop and remove the service; its journal is kept",
  args: NAME,
  async run({ name }) {
    const places = placesOf(serviceName(name));
    requireSystemd();
    if (!existsSync(places.unitFile)) throw new Error(`${places.unit}.service is not installed`);
    uninstall(places);
    print(`${places.unit}.service and ${places.home} are removed. Its data (by default in ${places.state}) is kept.`);
    return 0;
  },
});

const printCommand = command({
  description: "Print the unit that install would write",
  args: ARGS,
  async run({ name, worker = false }, { sources }) {
    const config = worker ? loadWorkerConfig(sources) : loadConfig(sources);
    print(renderUnit(planService(config, placesOf(serviceName(name)), worker)).trimEnd());
    return 0;
  },
});

export default {
  meta: { description: "Run the agent as a systemd service" },
  subCommands: { install: installCommand, uninstall: uninstallCommand, print: printCommand },
} satisfies CommandDef;
