// The names under which a running agent or worker can be found on this machine.
import { type Config, isOverridden } from "../config/load.ts";
import { isGivenDescriptor } from "../config/pipes.ts";
import { streamsOf } from "../config/streams.ts";
import type { Status } from "../observe/status.ts";
import { localAddress } from "../runtime/local-socket.ts";
import { realPathOf } from "../runtime/real-path.ts";

export type Role = Status["role"];

/** So many workers of one config can be reached. */
const MOST_WORKERS = 32;

/** A socket is named after the data folder, and is not in it: that may not exist, and a socket's path must be short. */
export const namesOfDataDir = (dataDir: string) => [...new Set([realPathOf(dataDir), dataDir])];

/** These still hold while the file is broken, or names another data folder than it did at the start. */
export function namesOfConfig(config: Config, paths: readonly string[]): string[] {
  // Any number of agents may have a config that is named /dev/fd/63.
  if (isOverridden(config, "data_dir") || isGivenDescriptor(config.path)) return [];
  const spellings = new Set(paths.flatMap((path) => [realPathOf(path), path]));
  return [...spellings].map((path) => `config ${path} ${config.context ?? ""}`);
}

export const namesOfStream = ({ settings }: Config) => streamsOf(settings).map((stream) => `stream ${stream}`);

/** A process takes the first of these that is free. Released versions look for the first, by the data folder's name. */
export function addressesOf(name: string, role: Role): string[] {
  if (role === "agent") return [addressOf(name)];
  return Array.from({ length: MOST_WORKERS }, (_, index) => addressOf(`${name}#worker${index || ""}`));
}

/** 64-bit FNV-1a. */
function addressOf(name: string): string {
  let hash = 0xcbf29ce484222325n;
  for (const byte of Buffer.from(name)) hash = BigInt.asUintN(64, (hash ^ BigInt(byte)) * 0x100000001b3n);
  return localAddress(`prime-agent-${hash.toString(16)}`);
}
