import { ConfigError } from "./error.ts";
import type { Findings, Sources } from "./layers.ts";
import { type Config, readConfig } from "./load.ts";
import { shortPath } from "./text-file.ts";

/** Loads a worker's settings. It needs no credentials, only the ids that name its queue. */
export function loadWorkerConfig(sources: Sources): Config {
  const findings: Findings = { faults: [], warnings: [] };
  const config = readConfig(sources, findings);
  for (const key of ["cluster_url", "chain_id", "smart_contract_id"] as const) {
    if (config.origins[key]) continue;
    findings.faults.push(`${shortPath(config.path)}: a worker needs ${key}, the same as its agent's`);
  }
  if (findings.faults.length > 0) throw new ConfigError(...findings.faults);
  return config;
}
