// Which agent an operator's command is about, where the command line names no service.
import { ConfigError } from "../config/error.ts";
import { type FaultyConfig, readDespiteFaults } from "../config/faulty.ts";
import { type Config, isOverridden } from "../config/load.ts";
import type { Key } from "../config/settings.ts";
import { shareAStream, streamsOf } from "../config/streams.ts";
import { hasJournalIn } from "../journal/files.ts";
import { block, note, oneLine } from "../runtime/output.ts";
import { realPathOf } from "../runtime/real-path.ts";
import { installedServices, type Service } from "../service/installed.ts";
import { selectorFor } from "../service/places.ts";
import { configOf, identityOf, sourcesOf } from "../service/settings.ts";
import { type Invocation, UsageError } from "./invocation.ts";

/** Where there are neither settings nor a journal, a command is about this machine's service. */
export function withServiceHere(invocation: Invocation): Invocation {
  const services = invocation.service ? [] : installedServices();
  if (services.length === 0) return invocation;
  const config = readDespiteFaults(invocation.sources);
  const { smart_contract_id, contract, data_dir } = config.origins;
  if (config.files.length > 0 || smart_contract_id || contract || data_dir || hasJournal(config)) return invocation;
  const service =
    services.find(({ places }) => realPathOf(places.executable) === process.execPath) ??
    services.find(({ places }) => !places.name || services.length === 1);
  if (!service) {
    const names = services.map(({ places }) => places.name).join(", ");
    throw new UsageError(`there is no config here; choose a service with --name: ${names}`);
  }
  return { ...invocation, service, sources: sourcesOf(service, invocation.sources) };
}

export interface Target {
  /** As far as it can be read. */
  readonly config: FaultyConfig;
  readonly service: Service | undefined;
  /** Where the service is only a likely match: the data folder that the config has by itself. */
  readonly ownDataDir?: string;
}

/** In the folder that a service was installed from, the data is that service's, and not the copy that it left behind. */
export function findTarget(given: Invocation): Target {
  const { sources, service } = withServiceHere(given);
  if (service) return { config: configOf(service, sources), service };
  const config = readDespiteFaults(sources);
  if (isOverridden(config, "data_dir")) return { config, service };
  const holder = holderOf(config);
  const heir = holder ?? (hasJournal(config) ? undefined : relativeOf(config));
  if (!heir) return { config, service };
  const { chainId, contractId } = identityOf(heir);
  const { data_dir } = configOf(heir).settings;
  const settings = { ...config.settings, data_dir, chain_id: chainId, smart_contract_id: contractId };
  const doubts = (key: Key) => key !== "data_dir" && config.doubts(key);
  return {
    config: { ...config, settings, doubts },
    service: heir,
    ...(!holder && { ownDataDir: config.settings.data_dir }),
  };
}

export interface DataUse {
  /** A command that changes the journal takes no guess at whose it is. */
  readonly writes?: boolean;
  /** The settings, besides data_dir, that a fault in the config must not have touched. */
  readonly needs?: readonly Key[];
}

/** The config of a command that works on the journal. Other faults than those in what it needs are warnings. */
export function loadDataConfig(invocation: Invocation, { writes, needs = [] }: DataUse = {}): Config {
  const { config, service, ownDataDir } = findTarget(invocation);
  if (["data_dir" as const, ...needs].some(config.doubts)) throw new ConfigError(...config.faults);
  if (writes && service && ownDataDir) {
    const { places } = service;
    throw new UsageError(
      `say which journal is meant:${selectorFor(places)} for that of ${places.unit}.service, or --data-dir ${ownDataDir}`,
    );
  }
  for (const text of [...config.faults, ...config.warnings]) note(`warning: ${block(text, "")}`);
  if (service && !invocation.service)
    note(oneLine(`using the data of ${service.places.unit}.service, in ${config.settings.data_dir}`));
  return { ...config, warnings: [] };
}

/** The service that holds the stream that this config would. */
export function holderOf({ settings }: Config): Service | undefined {
  const streams = streamsOf(settings);
  return installedServices().find(
    (service) => service.role === "agent" && shareAStream(streams, identityOf(service).streams),
  );
}

/** A service that was installed from this config, with a context or flags say, or that runs the same contract. */
function relativeOf({ context, path, settings }: Config): Service | undefined {
  const relatives = installedServices().filter((service) => {
    const { chainId, contractId } = identityOf(service);
    const hasSameIds = contractId === settings.smart_contract_id && chainId === (settings.chain_id ?? chainId);
    return (
      (!context || context === service.context) &&
      (service.note?.source === realPathOf(path) || (!!contractId && hasSameIds))
    );
  });
  const agents = relatives.filter(({ role }) => role === "agent");
  const candidates = agents.length > 0 ? agents : relatives;
  if (candidates.length < 2) return candidates[0];
  const units = candidates.map(({ places }) => places.unit).join(" and ");
  throw new UsageError(`this config could mean ${units}; choose with --name or --context`);
}

const hasJournal = ({ settings }: Config) => hasJournalIn(settings.data_dir);
