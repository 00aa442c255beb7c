// Which files a service gets copies of, since it can see neither the user's folders nor their private files.
import { existsSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, isAbsolute, join, relative, resolve } from "node:path";
import { ConfigError } from "../config/error.ts";
import { path as pathKind } from "../config/kinds.ts";
import type { Config } from "../config/load.ts";
import { isGivenDescriptor, isPipeOrDevice } from "../config/pipes.ts";
import { KEYS, type Key, SETTINGS } from "../config/settings.ts";
import { realPathOf } from "../runtime/real-path.ts";
import { realNode } from "./node.ts";
import type { Places } from "./places.ts";

export interface Copy {
  readonly from: string;
  readonly to: string;
}

export function isWithin(folder: string, path: string): boolean {
  return !/^\.\.(\/|$)/.test(relative(folder, path));
}

/** Where a file's copy will stand. Undefined if none of the copies covers the path. */
function placeAmong(copies: readonly Copy[], path: string): string | undefined {
  const copy = copies.find(({ from }) => isWithin(from, path));
  return copy && join(copy.to, relative(copy.from, path));
}

/**
 * The path under which a service finds a file that a command names. The command and the config's folder may reach that
 * file through different links. Such a file stays where it is if anyone can read it, as does one that is not copied.
 */
export function pathForService(copies: readonly Copy[], path: string): string {
  const direct = placeAmong(copies, resolve(path));
  if (direct || (existsSync(path) && isPublic(path))) return direct ?? path;
  const realCopies = copies.map(({ from, to }) => ({ from: realPathOf(from), to }));
  // The last part is not followed, since a venv's Python is a link that has to keep its place.
  return placeAmong(realCopies, join(realPathOf(dirname(path)), basename(path))) ?? path;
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

/** Gives the copies, and each setting that is a path as the service will need it. */
export function listCopies(
  config: Config,
  places: Places,
  worker: boolean,
): { copies: Copy[]; paths: Partial<Record<Key, unknown>> } {
  const { folder, settings } = config;
  const list = new CopyList(places);
  for (const file of config.files) refusePipe("the config", file);
  // Without a config file, the working folder may be anything at all. Only the contract's own is wanted then.
  if (config.files.length > 0 || typeof settings.contract !== "string")
    list.copies.push({ from: folder, to: places.contract });

  const paths: Partial<Record<Key, unknown>> = {};
  for (const key of KEYS) {
    const value = settings[key];
    const isPath = SETTINGS[key].kind === pathKind || key === "contract";
    if (isPath && key !== "data_dir" && typeof value === "string") paths[key] = list.add(key, value);
  }
  if (Array.isArray(settings.contract))
    paths.contract = settings.contract.map((word) => (isAbsolute(word) ? pathForService(list.copies, word) : word));
  if (settings.contract_runtime !== "built-in" && (worker || !settings.cluster_url))
    paths.contract_runtime = list.add("contract_runtime", lastingNode(config));
  for (const file of config.files)
    if (basename(file).startsWith(".")) list.copies.push({ from: file, to: list.placeOf(file) as string });
  return { copies: list.copies, paths };
}

function refusePipe(what: string, path: string): void {
  if (!isGivenDescriptor(path) && !isPipeOrDevice(path)) return;
  throw new ConfigError(`${what} comes through ${path}, which cannot be copied for a service; put it in a file`);
}

class CopyList {
  readonly copies: Copy[] = [];

  constructor(private readonly places: Places) {}

  placeOf(path: string): string | undefined {
    return placeAmong(this.copies, path);
  }

  /** Gives the file's place. One that anyone can read stays where it is, so that a renewed certificate is picked up. */
  add(key: Key, path: string): string {
    const known = this.placeOf(path);
    if (known || isGivenDescriptor(path) || !isPublic(path)) refusePipe(key, path);
    if (known) {
      // The copy of a folder leaves out most hidden entries.
      if (/\/\./.test(known)) this.copies.push({ from: path, to: known });
      return known;
    }
    if (isPublic(path) && key !== "contract") return path;
    const outside = join(this.places.home, "outside", key);
    if (key === "contract" || key === "proto_path") {
      // A contract's imports stand beside it, or beside its src folder.
      this.copies.push({
        from: basename(dirname(path)) === "src" ? dirname(dirname(path)) : dirname(path),
        to: outside,
      });
    } else this.copies.push({ from: path, to: path === this.places.keyFile ? path : join(outside, basename(path)) });
    return this.placeOf(path) as string;
  }
}

/** A link such as /usr/bin/node is kept where the service can follow it, since it outlives an upgrade of Node. */
function lastingNode({ folder, settings: { contract_runtime: runtime } }: Config): string {
  const node = realNode(runtime, folder);
  const onPath = (process.env.PATH ?? "").split(":").map((place) => resolve(place, "node"));
  const named = runtime === "node" ? onPath.find((path) => existsSync(path)) : runtime;
  return named !== undefined && isPublic(named) && isPublic(node) && realpathSync(named) === node ? named : node;
}
