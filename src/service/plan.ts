import { basename, join } from "node:path";
import { flagName } from "../config/layers.ts";
import { type Config, readConfig } from "../config/load.ts";
import { KEYS, type Key, type Settings } from "../config/settings.ts";
import { streamsOf } from "../config/streams.ts";
import { realPathOf } from "../runtime/real-path.ts";
import { type Copy, isHidden, isWithin, listCopies } from "./copy-list.ts";
import type { Note, Service } from "./installed.ts";
import type { Places } from "./places.ts";
import { configOf } from "./settings.ts";

export interface Target {
  readonly places: Places;
  readonly worker: boolean;
  /** The service that stands there now. */
  readonly replaces: Service | undefined;
}

/** What installing a config comes to. Making one changes no file. */
export interface Plan extends Target {
  /** Where the config will be. */
  readonly configPath: string;
  /** Files and folders, each with its place below `places.home`. */
  readonly copies: readonly Copy[];
  /** A key that was given in a variable, and so has to be put in a file. */
  readonly keyFile: { path: string; key: string } | undefined;
  readonly args: readonly string[];
  /** Where the service will keep its journal. */
  readonly dataDir: string;
  /** Where the service that it replaces has its journal. */
  readonly replacedDataDir: string | undefined;
  /** Where runs by hand have theirs, which a service with no journal takes over. */
  readonly byHandDataDir: string;
  readonly graceSeconds: number;
  readonly note: Note;
}

export function planService(config: Config, target: Target): Plan {
  const { places, worker, replaces } = target;
  const { folder, settings } = config;
  const { copies, paths } = listCopies(config, places, worker);
  const replacedDataDir = replaces && configOf(replaces).settings.data_dir;
  // An upgrade that names no folder which the service can use goes on with the journal that it has.
  const dataDir = namesUsableDataDir(config) ? settings.data_dir : (replacedDataDir ?? places.state);

  const fromFiles = settingsOfCopies(config, places);
  const key = settings.api_key !== fromFiles.api_key && !worker ? settings.api_key : undefined;
  const keyFile = key ? { path: places.keyFile, key } : undefined;
  const wanted = { ...settings, ...paths, data_dir: dataDir, ...(keyFile && { api_key_file: keyFile.path }) };
  const configPath = join(places.contract, basename(config.path));
  const args = [
    worker ? "worker" : "run",
    ...(config.files.includes(config.path) ? ["--config", configPath] : []),
    ...(config.context ? [`--context=${config.context}`] : []),
    ...flagsFor(wanted, fromFiles),
  ];
  const note = {
    chainId: settings.chain_id,
    contractId: settings.smart_contract_id,
    streams: worker ? [] : streamsOf(settings),
    source: (folder === places.contract && replaces?.note?.source) || realPathOf(config.path),
  };
  const dataDirs = { dataDir, replacedDataDir, byHandDataDir: settings.data_dir };
  return {
    ...target,
    ...dataDirs,
    note,
    configPath,
    copies,
    keyFile,
    args,
    graceSeconds: settings.shutdown_grace_seconds,
  };
}

function namesUsableDataDir({ origins, folder, settings: { data_dir } }: Config): boolean {
  return !!origins.data_dir && !isWithin(folder, data_dir) && !isHidden(data_dir) && !isHidden(realPathOf(data_dir));
}

/** What the service would read from its copies of the config's files, with no flags. */
function settingsOfCopies({ files, path, context, folder }: Config, places: Places): Settings {
  const sources = {
    path: files.includes(path) ? path : undefined,
    context,
    flags: {},
    folder: places.contract,
    workingFolder: folder,
    env: { STATE_DIRECTORY: places.state },
  };
  return readConfig(sources, { faults: [], warnings: [] }).settings;
}

/** Whatever the copied files would not say by themselves becomes a flag: variables, flags, and paths that have moved. */
function flagsFor(wanted: Partial<Record<Key, unknown>>, fromFiles: Settings): string[] {
  return KEYS.flatMap((name) => {
    const [value, json] = [wanted[name], JSON.stringify(wanted[name])];
    if (name === "api_key" || value === undefined || json === JSON.stringify(fromFiles[name])) return [];
    return `--${flagName(name)}=${typeof value === "string" ? value : json}`;
  });
}
