// For the commands that an operator needs most while a config is broken. They only have to find the agent and its data.
import { ConfigError } from "./error.ts";
import type { Findings, Sources } from "./layers.ts";
import { type Config, isOverridden, readConfig } from "./load.ts";
import type { Key } from "./settings.ts";
import { MIB, readTextFile, shortPath } from "./text-file.ts";
import { isRecord, parseYaml, readYamlFile, type YamlFile, type YamlOptions } from "./yaml-file.ts";

export interface FaultyConfig extends Config {
  readonly faults: readonly string[];
  /** Whether a fault may have hidden the value that this setting was meant to have. */
  doubts(key: Key): boolean;
}

/** Reads what can be read. A faulty setting is left at its default, and so is each one if the file cannot be opened. */
export function readDespiteFaults(sources: Sources): FaultyConfig {
  const findings: Findings = { faults: [], warnings: [] };
  let skipped = "";
  const salvage = (path: string, options: YamlOptions): YamlFile => {
    try {
      return readYamlFile(path, options);
    } catch (error) {
      const { good, bad } = sortEntries(readTextFile(path, MIB, { allowsAnyCodePage: true }), options);
      findings.faults.push((error as ConfigError).message);
      skipped += bad.replace(/^\s*#.*/gm, "");
      return parseYaml(good, shortPath(path), options);
    }
  };
  try {
    const config = readConfig(sources, findings, salvage);
    const suspect = `${skipped} ${findings.faults.join(" ")}`.toLowerCase().replace(/[_-]/g, "");
    const doubts = (key: Key) => !isOverridden(config, key) && suspect.includes(key.replaceAll("_", ""));
    return { ...config, faults: findings.faults, doubts };
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    const nothing = { value: undefined, locate: () => "" };
    const config = readConfig({ ...sources, context: "" }, { faults: [], warnings: [] }, () => nothing);
    return {
      ...config,
      context: sources.context ?? sources.env.AGENT_CONTEXT,
      faults: findings.faults.length > 0 ? findings.faults : [error.message],
      doubts: (key) => !isOverridden(config, key),
    };
  }
}

/** Parts a file's top-level entries into those that parse by themselves and the rest. The good keep their line numbers. */
function sortEntries(text: string, options: YamlOptions): { good: string; bad: string } {
  const sorted = { good: "", bad: "" };
  const seen = new Set<string>();
  for (const entry of text.split(/^(?=[^\s#-])/m)) {
    const key = onlyKeyOf(entry, options);
    const isGood = key !== undefined && !seen.has(key);
    if (isGood) seen.add(key);
    else sorted.bad += entry;
    sorted.good += isGood ? entry : entry.replace(/.+/g, "");
  }
  return sorted;
}

function onlyKeyOf(entry: string, options: YamlOptions): string | undefined {
  try {
    const { value } = parseYaml(entry, "", options);
    return isRecord(value) ? Object.keys(value)[0] : undefined;
  } catch {
    return undefined;
  }
}
