// The settings of an installed service, for a command that systemd did not start.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { type FaultyConfig, readDespiteFaults } from "../config/faulty.ts";
import type { Sources } from "../config/layers.ts";
import { type Config, isOverridden } from "../config/load.ts";
import { type ContractIds, streamsOf } from "../config/streams.ts";
import type { Service } from "./installed.ts";

/** What the service itself reads, with the flags of `typed` on top. */
export function sourcesOf({ places, configPath, context, flags, env }: Service, typed?: Sources): Sources {
  return {
    path: configPath,
    workingFolder: places.contract,
    context: typed?.context ?? context,
    flags: { ...flags, ...typed?.flags },
    env,
  };
}

/** As far as it can be read. Its data folder is always known, since the unit names that too. */
export function configOf(service: Service, sources = sourcesOf(service)): FaultyConfig {
  const config = readDespiteFaults(sources);
  const isNamed = !config.doubts("data_dir") && config.origins.data_dir;
  if (isNamed && (isOverridden(config, "data_dir") || !leavesJournalBehind(service, config))) return config;
  return {
    ...config,
    settings: { ...config.settings, data_dir: service.dataDir },
    doubts: (key) => key !== "data_dir" && config.doubts(key),
  };
}

/** Whether the config has been edited to name a data folder to which the service's journal has not moved. */
export function leavesJournalBehind({ dataDir }: Service, { settings }: Config): boolean {
  const hasJournal = (folder: string) => existsSync(join(folder, "journal.db"));
  return hasJournal(dataDir) && !hasJournal(settings.data_dir);
}

/** The contract that it runs, and the streams that it would hold. */
export function identityOf(service: Service): ContractIds & { streams: readonly string[] } {
  const { settings, doubts } = configOf(service);
  const { note } = service;
  const streams = streamsOf(settings);
  return {
    chainId: (doubts("chain_id") ? undefined : settings.chain_id) ?? note?.chainId,
    contractId: (doubts("smart_contract_id") ? undefined : settings.smart_contract_id) ?? note?.contractId,
    streams: streams.length > 0 ? streams : (note?.streams ?? []),
  };
}
