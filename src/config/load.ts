import { resolve } from "node:path";
import * as v from "valibot";
import { ConfigError } from "./error.ts";
import { type Entry, type Findings, type Layer, readLayers, type Sources } from "./layers.ts";
import { KEYS, type Key, SETTINGS, type Setting, type Settings } from "./settings.ts";
import type { readYamlFile } from "./yaml-file.ts";

export interface Config {
  /** The config file, whether or not it exists. */
  readonly path: string;
  /** The folder that it stands in. Contracts are looked for, and run, there. */
  readonly folder: string;
  readonly context: string | undefined;
  /** The files that were read. */
  readonly files: readonly string[];
  readonly settings: Settings;
  /** Where each value came from. A default has no entry. */
  readonly origins: Readonly<Partial<Record<Key, string>>>;
  readonly warnings: readonly string[];
}

/** A stronger layer that sets one of a pair also displaces the other. */
const EITHER_OR: readonly (readonly [Key, Key])[] = [
  ["server_address", "servers"],
  ["api_key", "api_key_file"],
];

/** Values that may hold a credential, and so are never quoted in a message. */
const UNQUOTED: readonly Key[] = ["api_key", "cluster_url"];

/** Loads the settings of a command that never dials Prime. */
export function loadConfig(sources: Sources): Config {
  const findings: Findings = { faults: [], warnings: [] };
  const config = readConfig(sources, findings);
  if (findings.faults.length > 0) throw new ConfigError(...findings.faults);
  return config;
}

/** Reads and validates, collecting every fault. A faulty setting is left at its default. */
export function readConfig(sources: Sources, findings: Findings, readFile?: typeof readYamlFile): Config {
  const { layers, ...place } = readLayers(sources, findings, readFile);
  const values: Record<string, unknown> = Object.fromEntries(KEYS.map((key) => [key, SETTINGS[key].fallback]));
  values.data_dir = sources.env.STATE_DIRECTORY?.split(":")[0] || resolve(place.folder, SETTINGS.data_dir.fallback);
  const origins: Partial<Record<Key, string>> = {};

  for (const [key, entry] of merge(layers, findings)) {
    origins[key] = entry.origin;
    const { kind }: Setting = SETTINGS[key];
    const parsed = v.safeParse(
      kind.schema,
      kind.read(entry.typed, (relative) => resolve(entry.base, relative)),
    );
    if (parsed.success) values[key] = parsed.output;
    else findings.faults.push(`${entry.origin}: ${key} must be ${kind.expects}${got(key, entry)}`);
  }
  values.reconnect_delay_seconds ||= SETTINGS.reconnect_delay_seconds.fallback;
  values.max_backoff_seconds ||= SETTINGS.max_backoff_seconds.fallback;
  const settings = values as Settings;
  if (settings.retry_delay_seconds > settings.max_retry_delay_seconds && origins.retry_delay_seconds) {
    findings.warnings.push(
      `${origins.retry_delay_seconds}: each rest is cut to max_retry_delay_seconds (${settings.max_retry_delay_seconds}); raise that too`,
    );
  }
  return { ...place, settings, origins, warnings: findings.warnings };
}

/** Whether a flag or a variable gave this setting, so that no file has a say in it. */
export function isOverridden({ origins }: Config, key: Key): boolean {
  return /^(--[a-z-]+|AGENT_\w+)$/.test(origins[key] ?? "");
}

function merge(layers: readonly Layer[], { faults }: Findings): Layer {
  const merged: Layer = new Map();
  for (const layer of layers) {
    for (const [one, other] of EITHER_OR) {
      const both = layer.has(one) && layer.get(other);
      if (both) faults.push(`${both.origin}: ${one} and ${other} are both set; remove one of them`);
      if (layer.has(one)) merged.delete(other);
      if (layer.has(other)) merged.delete(one);
    }
    for (const [key, entry] of layer) merged.set(key, entry);
  }
  return merged;
}

function got(key: Key, { typed }: Entry): string {
  if (UNQUOTED.includes(key) || typeof typed !== "string") return "";
  return `, got ${JSON.stringify(typed.replace(/[^/]*@/, "…@").slice(0, 80))}`;
}
