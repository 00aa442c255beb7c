import { existsSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, isAbsolute, join, relative, resolve } from "node:path";
import { path as pathKind } from "../config/kinds.ts";
import { flagName } from "../config/layers.ts";
import { type Config, readConfig } from "../config/load.ts";
import { KEYS, type Key, SETTINGS } from "../config/settings.ts";
import { streamsOf } from "../config/streams.ts";
import { realPathOf } from "../runtime/real-path.ts";
import type { Note, Service } from "./installed.ts";
import { realNode } from "./node.ts";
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
  readonly copies: readonly { from: string; to: string }[];
  /** A key that was given in a variable, and so has to be put in a file. */
  readonly keyFile: { path: string; key: string } | undefined;
  readonly args: readonly string[];
  readonly dataDir: string;
  /** The data folder of runs by hand, whose journal a new service takes over. */
  readonly formerDataDir: string;
  readonly graceSeconds: number;
  readonly note: Note;
}

export function isWithin(folder: string, path: string): boolean {
  return !/^\.\.(\/|$)/.test(relative(folder, path));
}

/** The unit hides these from the service. */
export function isHidden(path: string): boolean {
  return ["/home", "/root", "/run/user", "/tmp", "/var/tmp"].some((folder) => isWithin(folder, path));
}

export function isPublic(path: string): boolean {
  if (isHidden(path) || !((statSync(path, { throwIfNoEntry: false })?.mode ?? 0) & 0o004)) return false;
  for (let folder = dirname(path); folder !== "/"; folder = dirname(folder))
    if (!(statSync(folder).mode & 0o001)) return false;
  return true;
}

function findOnPath(name: string): string | undefined {
  return (process.env.PATH ?? "")
    .split(":")
    .map((place) => resolve(place, name))
    .find((path) => existsSync(path));
}

export function planService(config: Config, target: Target): Plan {
  const { places, worker, replaces } = target;
  const { folder, settings } = config;
  // Without a config file, the working folder may be anything at all. Only the contract's own is wanted then.
  const copiesFolder = config.files.length > 0 || typeof settings.contract !== "string";
  const copies = copiesFolder ? [{ from: folder, to: places.contract }] : [];
  const copied = (path: string) => {
    const copy = copies.find(({ from }) => isWithin(from, path));
    return copy && join(copy.to, relative(copy.from, path));
  };
  /** A file that anyone can read stays where it is, so that a renewed certificate is picked up. */
  const relocate = (key: Key, path: string): string => {
    const withFolder = key === "contract" || key === "proto_path";
    const known = copied(path);
    if (known) {
      // The copy of a folder leaves out most hidden entries.
      if (/\/\./.test(known)) copies.push({ from: path, to: known });
      return known;
    }
    if (isPublic(path) && key !== "contract") return path;
    // A contract's imports stand beside it, or beside its src folder.
    const parent = basename(dirname(path)) === "src" ? dirname(dirname(path)) : dirname(path);
    copies.push(
      withFolder
        ? { from: parent, to: join(places.home, "outside", key) }
        : { from: path, to: join(places.home, "outside", key, basename(path)) },
    );
    return copied(path) as string;
  };

  const wanted: Record<string, unknown> = { ...settings };
  for (const key of KEYS) {
    const value = settings[key];
    const isPath = SETTINGS[key].kind === pathKind || key === "contract";
    if (isPath && key !== "data_dir" && typeof value === "string") wanted[key] = relocate(key, value);
  }
  if (Array.isArray(settings.contract)) {
    wanted.contract = settings.contract.map((word) => (isAbsolute(word) && copied(resolve(word))) || word);
  }
  if (settings.contract_runtime !== "built-in" && (worker || !settings.cluster_url)) {
    const node = realNode(settings.contract_runtime, folder);
    // A link such as /usr/bin/node is kept where the service can follow it, since it outlives an upgrade of Node.
    const named = settings.contract_runtime === "node" ? findOnPath("node") : settings.contract_runtime;
    const isLasting = named !== undefined && isPublic(named) && isPublic(node) && realpathSync(named) === node;
    wanted.contract_runtime = relocate("contract_runtime", isLasting ? named : node);
  }
  const keepsDataDir =
    config.origins.data_dir &&
    !isWithin(folder, settings.data_dir) &&
    !isHidden(settings.data_dir) &&
    !isHidden(realPathOf(settings.data_dir));
  // An upgrade that names no folder which the service can use goes on with the journal that it has.
  const dataDir = keepsDataDir ? settings.data_dir : replaces ? configOf(replaces).settings.data_dir : places.state;
  wanted.data_dir = dataDir;

  // Whatever the copied files would not say by themselves becomes a flag: variables, flags, and paths that have moved.
  const hasFile = config.files.includes(config.path);
  const sources = {
    path: hasFile ? config.path : undefined,
    context: config.context,
    flags: {},
    folder: places.contract,
    workingFolder: folder,
  };
  const installed = readConfig(
    { ...sources, env: { STATE_DIRECTORY: places.state } },
    { faults: [], warnings: [] },
  ).settings;
  const key = settings.api_key !== installed.api_key && !worker ? settings.api_key : undefined;
  const keyFile = key ? { path: join(places.home, "api_key"), key } : undefined;
  if (keyFile) wanted.api_key_file = keyFile.path;
  const flags = KEYS.filter((name) => name !== "api_key" && wanted[name] !== undefined)
    .filter((name) => JSON.stringify(wanted[name]) !== JSON.stringify(installed[name]))
    .map(
      (name) => `--${flagName(name)}=${typeof wanted[name] === "string" ? wanted[name] : JSON.stringify(wanted[name])}`,
    );

  const configPath = join(places.contract, basename(config.path));
  for (const file of config.files)
    if (basename(file).startsWith(".")) copies.push({ from: file, to: copied(file) as string });
  const args = [
    worker ? "worker" : "run",
    ...(hasFile ? ["--config", configPath] : []),
    ...(config.context ? [`--context=${config.context}`] : []),
    ...flags,
  ];
  const graceSeconds = settings.shutdown_grace_seconds;
  const note = {
    chainId: settings.chain_id,
    contractId: settings.smart_contract_id,
    streams: worker ? [] : streamsOf(settings),
    source: (folder === places.contract && replaces?.note?.source) || realPathOf(config.path),
  };
  return {
    ...target,
    note,
    configPath,
    copies,
    keyFile,
    args,
    dataDir,
    formerDataDir: settings.data_dir,
    graceSeconds,
  };
}
