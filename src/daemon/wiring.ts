import { parseListenAddress } from "../config/address.ts";
import type { Config } from "../config/load.ts";
import { findContract } from "../contract/find.ts";
import type { ContractRunner } from "../contract/options.ts";
import { startContract } from "../contract/start.ts";
import { type Bus, createBus } from "../observe/bus.ts";
import type { Event, Unanswered } from "../observe/events.ts";
import { Log } from "../observe/log.ts";
import { LogWriter } from "../observe/log-writer.ts";
import { type Identity, StatusBoard } from "../observe/status.ts";
import { notifySystemd } from "../observe/systemd.ts";
import { TraceIds } from "../observe/trace-ids.ts";
import { awakeClock } from "../runtime/awake-clock.ts";
import { type Clock, systemClock } from "../runtime/clock.ts";
import { writeAll } from "../runtime/output.ts";
import type { Runtime } from "../runtime/runtime.ts";
import { isTerminal } from "../runtime/terminal.ts";
import { VERSION } from "../runtime/version.ts";
import { SecretMemory } from "../transaction/secret-memory.ts";
import type { Controls } from "./control-commands.ts";
import { namesOfConfig, namesOfDataDir, namesOfStream } from "./control-names.ts";
import { ControlServer } from "./control-server.ts";
import { explainLoadFailure } from "./load-failure.ts";

/** What every command that runs a contract stands on. */
export interface Wiring extends Bus {
  readonly runtime: Runtime;
  readonly clock: Clock;
  readonly secrets: SecretMemory;
  /** For deadlines that are set for others. It stands still while this process does. */
  readonly awakeClock: Clock;
  readonly traceIds: TraceIds;
  readonly log: Log;
  readonly logWriter: LogWriter;
}

interface WireOptions {
  /** A daemon drops log lines rather than wait for their reader. */
  readonly isDaemon?: boolean;
  isLogged?(event: Event): boolean;
}

export function wire(
  runtime: Runtime,
  config: Config,
  { isDaemon = false, isLogged = () => true }: WireOptions = {},
): Wiring {
  const secrets = new SecretMemory();
  const bus = createBus((text) => secrets.all.mask(text));
  const logWriter = new LogWriter(runtime, systemClock);
  // A command that ends by itself may wait for its reader, and keeps its lines in step with its results.
  const writeNow = (line: string) => writeAll(2, `${line}\n`);
  const traceIds = new TraceIds();
  const log = new Log({
    clock: systemClock,
    traceIds,
    isTerminal: isTerminal(2),
    write: isDaemon ? logWriter.write : writeNow,
  });
  logWriter.onDrained = () => log.reportDropped();
  bus.listen((event) => isLogged(event) && log.listen(event));
  const wiring = {
    ...bus,
    runtime,
    clock: systemClock,
    awakeClock: awakeClock(systemClock),
    secrets,
    traceIds,
    log,
    logWriter,
  };
  applyConfig(wiring, config);
  for (const message of config.warnings) bus.emit({ type: "warning", message });
  return wiring;
}

/** Takes up a config's log settings and its key, at the start and after a reload. */
export function applyConfig({ log, secrets }: Wiring, config: Config): void {
  log.configure(config.settings);
  secrets.learnApiKey(apiKeyOf(config) ?? "");
}

function apiKeyOf(config: Config & { prime?: { apiKey: string } }): string | undefined {
  return config.prime?.apiKey ?? config.settings.api_key;
}

export async function startRunner(wiring: Wiring, config: Config): Promise<ContractRunner> {
  const options = {
    ...wiring,
    clock: wiring.awakeClock,
    settings: config.settings,
    env: process.env,
    apiKey: apiKeyOf(config),
  };
  const contract = findContract(config);
  return await startContract(contract, options).catch((error: Error) => {
    throw explainLoadFailure(contract, wiring.secrets.all.mask(error.message));
  });
}

/** What a daemon is given besides its first config. */
export interface DaemonOptions<Loaded extends Config> {
  readonly controls: Promise<Controls>;
  /** The config file's path, through the links that the user named. */
  readonly configPath: string;
  loadAgain(): Promise<Loaded>;
}

interface MonitoringOptions extends Pick<Identity, "role">, DaemonOptions<Config> {
  unanswered?(most: number): readonly Unanswered[];
}

/** Starts the listeners of a long-lived process: its control socket, systemd, and HTTP. Gives the words for where HTTP is. */
export async function startMonitoring(
  wiring: Wiring,
  config: Config,
  { role, controls, configPath, unanswered }: MonitoringOptions,
): Promise<string> {
  const { settings } = config;
  const { chain_id = "", smart_contract_id = "" } = settings;
  const board = new StatusBoard({ role, version: VERSION, chain_id, smart_contract_id }, wiring.log, unanswered);
  wiring.listen(board.listen);

  const mask = (text: string) => wiring.secrets.all.mask(text);
  const server = new ControlServer({ ...wiring, controls, mask, status: board.read });
  const names = [
    ...namesOfDataDir(settings.data_dir),
    ...namesOfConfig(config, [configPath, config.path]),
    ...(role === "agent" ? namesOfStream(config) : []),
  ];
  const [isReachable] = await Promise.all(names.map((name) => server.listen(name)));
  if (!isReachable) {
    const message = `\`agent status\` and \`agent reload\` will not find this ${role}: another process answers for ${settings.data_dir}`;
    wiring.emit({ type: "warning", message });
  }

  const { NOTIFY_SOCKET: address, WATCHDOG_USEC: watchdog } = process.env;
  if (address)
    wiring.listen(notifySystemd({ ...wiring, address, watchdogMs: Number(watchdog ?? 0) / 1000, status: board.read }));

  const httpAddress = settings.http_listen && parseListenAddress(settings.http_listen);
  if (!httpAddress) return "";
  const { serveHttp } = await import("../observe/http.ts");
  return `; health and metrics on port ${await serveHttp(httpAddress, wiring, board.read)}`;
}
