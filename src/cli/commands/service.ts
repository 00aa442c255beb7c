import type { CommandDef } from "citty";
import { ConfigError } from "../../config/error.ts";
import { type Config, loadConfig } from "../../config/load.ts";
import { loadPrimeConfig } from "../../config/prime.ts";
import { loadWorkerConfig } from "../../config/worker.ts";
import { StartFailure } from "../../daemon/load-failure.ts";
import { startRunner, type Wiring, wire } from "../../daemon/wiring.ts";
import { hasJournalIn, setAside } from "../../journal/files.ts";
import { formatIn } from "../../journal/reader.ts";
import { transferJournal } from "../../journal/transfer.ts";
import { loadLocalSchema } from "../../link/schema/load.ts";
import { systemClock } from "../../runtime/clock.ts";
import { note, oneLine } from "../../runtime/output.ts";
import type { JournalAccess } from "../../service/data-dir.ts";
import { install, previousVersionOf, rollBack, uninstall } from "../../service/install.ts";
import { readService, type Service } from "../../service/installed.ts";
import { flagFor, type Places, placesOf, placesOfConfig } from "../../service/places.ts";
import { type Plan, planService } from "../../service/plan.ts";
import { requireSystemd } from "../../service/programs.ts";
import { configOf } from "../../service/settings.ts";
import { renderUnit } from "../../service/unit.ts";
import { refuseHarm, upgradeSources } from "../../service/upgrade.ts";
import { recoverHome } from "../../service/versions.ts";
import { command, type Invocation, print } from "../invocation.ts";
import { refuseSecondStream, refuseToGuess, refuseToLeaveJournal } from "../service-guards.ts";
import { checkNeeds } from "../service-needs.ts";
import { changesOf, connectionVerdict } from "../service-report.ts";

const ARGS = { worker: { type: "boolean", description: "Run `agent worker`" } } as const;

const JOURNAL: JournalAccess = {
  existsIn: hasJournalIn,
  formatIn,
  copy: (from, to) => transferJournal({ from, to }),
  setAside: (dataDir) => setAside(dataDir, systemClock.date()),
  move: (from, to) => transferJournal({ from, to, retireAtMs: systemClock.date() }),
};

const placesFor = ({ name, sources }: Invocation) =>
  (name ? undefined : placesOfConfig(sources.path ?? "config.yaml")) ?? placesOf(name);

/** For the commands that take something away. */
function certainPlacesFor(invocation: Invocation): Places {
  const places = placesFor(invocation);
  if (!invocation.name && !placesOfConfig(invocation.sources.path ?? "config.yaml")) refuseToGuess(invocation, places);
  return places;
}

function installedAt(places: Places): Service {
  const service = readService(places);
  if (!service) throw new Error(`${places.unit}.service is not installed`);
  return service;
}

/** An upgrade that takes all its settings from the service also keeps its role. */
function choose(invocation: Invocation, asWorker: boolean) {
  const places = placesFor(invocation);
  const replaces = readService(places);
  const sources = upgradeSources(invocation.sources, replaces);
  const worker = asWorker || (!!sources.workingFolder && replaces?.role === "worker");
  return { sources, target: { places, replaces, worker } };
}

const installCommand = command({
  description: "Install or upgrade the service, enable it and start it",
  args: ARGS,
  async run(args, invocation) {
    if (process.getuid?.() === 0) recoverHome(placesFor(invocation));
    const { sources, target } = choose(invocation, args.worker ?? false);
    const { places, worker } = target;
    const config = worker ? loadWorkerConfig(sources) : loadPrimeConfig(sources);
    const wiring = wire(invocation.runtime, { ...config, settings: { ...config.settings, log_format: "text" } });
    const runsContract = worker || !config.settings.cluster_url;
    if (runsContract) await checkContract(wiring, config, target.replaces);
    if (!worker) await loadLocalSchema(config);
    if (!invocation.runtime.standalone)
      throw new Error("this needs the standalone executable: download it, or make it with `npm run build`");
    requireSystemd();

    const plan = planService(config, target);
    if (!worker) await refuseSecondStream(plan, config);
    refuseHarm(plan, config);
    if (!worker) refuseToLeaveJournal(plan, config);
    if (runsContract) reportNeeds(wiring, plan, config);
    if (plan.replaces) noteWait(plan.replaces);
    const { tookOver } = await install(plan, JOURNAL);
    const isPassedOver =
      !worker && !tookOver && !plan.replaces && plan.byHandDataDir !== plan.dataDir && hasJournalIn(plan.byHandDataDir);
    const rows = [
      ...changesOf(plan),
      ["config", `${plan.configPath} (a copy; after an edit: systemctl reload ${places.unit})`],
      ...(worker ? [] : [["journal", `${plan.dataDir}${tookOver ? `, taken over from ${plan.byHandDataDir}` : ""}`]]),
      ...(isPassedOver
        ? [["not used", `the journal in ${plan.byHandDataDir}, since the service had one already`]]
        : []),
      ["logs", `journalctl -u ${places.unit} -f`],
      ["status", `${places.executable} status${flagFor(places)}`],
    ];
    print(`${places.unit}.service is installed, enabled and running.`);
    print(oneLine(await connectionVerdict(installedAt(places), wiring.clock)));
    print(`\n${rows.map(([title = "", text = ""]) => `  ${title.padEnd(10)}${oneLine(text)}`).join("\n")}\n`);
    print(
      "The service reads only the copies. To upgrade the agent, or take up a change to the contract, the config or",
    );
    print(
      `the key, run this command again.${plan.replaces ? ` To go back: agent service rollback${flagFor(places)}` : ""}`,
    );
    return 0;
  },
});

function reportNeeds({ emit }: Wiring, plan: Plan, config: Config): void {
  const { faults, warnings } = checkNeeds(plan, config);
  for (const message of warnings) emit({ type: "warning", message });
  if (faults.length > 0) throw new ConfigError(...faults);
}

function noteWait(service: Service): void {
  const seconds = configOf(service).settings.shutdown_grace_seconds;
  note(`${service.places.unit}.service gets up to ${seconds} s to finish what it is running`);
}

/** The running version may hold a port or a lock that the new one needs. Its real start then decides. */
async function checkContract(wiring: Wiring, config: Config, replaces: Service | undefined): Promise<void> {
  try {
    await (await startRunner(wiring, config)).close();
  } catch (error) {
    if (!replaces || !(error instanceof StartFailure) || !error.isAboutSomethingHeld) throw error;
    wiring.emit({
      type: "warning",
      message: "the contract cannot load beside the running one, so it is tried after that has stopped",
    });
  }
}

const rollbackCommand = command({
  description: "Go back to the version before the last install; the journal and the state stay as they are",
  async run(_args, invocation) {
    const places = certainPlacesFor(invocation);
    requireSystemd();
    recoverHome(places);
    const service = installedAt(places);
    const previousVersion = previousVersionOf(service);
    noteWait(service);
    const { keptExecutable } = await rollBack(service, previousVersion, JOURNAL);
    print(
      keptExecutable
        ? `${places.unit}.service runs the previous contract and config again. The previous executable cannot come back, since it cannot open the upgraded journal.`
        : `${places.unit}.service runs the previous executable, contract and config again.`,
    );
    print(oneLine(await connectionVerdict(installedAt(places), systemClock)));
    return 0;
  },
});

const uninstallCommand = command({
  description: "Stop and remove the service; its journal is kept",
  async run(_args, invocation) {
    const places = certainPlacesFor(invocation);
    requireSystemd();
    const dataDir = configOf(installedAt(places)).settings.data_dir;
    uninstall(places);
    print(
      oneLine(`${places.unit}.service and ${places.home} are removed. Its journal and state are kept in ${dataDir}.`),
    );
    print("A new install goes on with them. A run by hand does so only if you give it that --data-dir.");
    return 0;
  },
});

const printCommand = command({
  description: "Print the unit that install would write",
  args: ARGS,
  async run(args, invocation) {
    const { sources, target } = choose(invocation, args.worker ?? false);
    const config = target.worker ? loadWorkerConfig(sources) : loadConfig(sources);
    print(renderUnit(planService(config, target)).trimEnd());
    return 0;
  },
});

export default {
  meta: { description: "Run the agent as a systemd service" },
  subCommands: { install: installCommand, rollback: rollbackCommand, uninstall: uninstallCommand, print: printCommand },
} satisfies CommandDef;
