// What an install takes from the service that it replaces, and when it may not replace one.
import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { readDespiteFaults } from "../config/faulty.ts";
import type { Sources } from "../config/layers.ts";
import type { Config } from "../config/load.ts";
import { realPathOf } from "../runtime/real-path.ts";
import { installedServices, type Service } from "./installed.ts";
import { flagFor, placesOfConfig } from "./places.ts";
import type { Plan } from "./plan.ts";
import { configOf, identityOf, sourcesOf } from "./settings.ts";

/** With no settings of its own, an upgrade keeps the service's. It keeps its context unless another is given. */
export function upgradeSources(typed: Sources, service: Service | undefined): Sources {
  if (!service) return typed;
  const { files, origins, path } = readDespiteFaults(typed);
  const context = typed.context ?? (typed.env.AGENT_CONTEXT || service.context);
  if (placesOfConfig(path)?.unit === service.places.unit) return keptSources(service, typed);
  if (files.length > 0 || origins.smart_contract_id || origins.contract) return { ...typed, context };
  // The config that it was installed from may be in this folder, under a name of its own.
  const source = service.note?.source;
  const isHere = !!source && dirname(source) === realPathOf(dirname(path)) && existsSync(source);
  return isHere ? { ...typed, path: source, context } : keptSources(service, typed);
}

/** The unit's flags give way to what the user's variables set. Those of its drop-ins stay there, and do not become flags. */
function keptSources(service: Service, typed: Sources): Sources {
  const isTyped = (key: string) =>
    !!typed.env[`AGENT_${key.toUpperCase()}`] || (key === "api_key_file" && !!typed.env.AGENT_API_KEY);
  const flags = Object.fromEntries(Object.entries(service.flags).filter(([key]) => !isTyped(key)));
  return { ...sourcesOf({ ...service, flags }, typed), env: { ...typed.env, STATE_DIRECTORY: service.places.state } };
}

/** Throws if the plan would take away another contract's service, or share another service's data folder. */
export function refuseHarm({ places, replaces, worker, dataDir }: Plan, { settings }: Config): void {
  for (const other of installedServices().filter((service) => service.places.unit !== places.unit)) {
    if (realPathOf(configOf(other).settings.data_dir) === realPathOf(dataDir))
      throw new Error(`data_dir ${dataDir} belongs to ${other.places.unit}.service; each service needs its own`);
  }
  if (!replaces) return;
  const { chainId = settings.chain_id, contractId = settings.smart_contract_id } = identityOf(replaces);
  const role = worker ? "worker" : "agent";
  if (chainId === settings.chain_id && contractId === settings.smart_contract_id && role === replaces.role) return;
  throw new Error(
    `${places.unit}.service is the ${replaces.role} of ${contractId} on ${chainId}, and this would replace it with the ` +
      `${role} of ${settings.smart_contract_id} on ${settings.chain_id}. Install it beside that one with a --name of ` +
      `its own, or first remove that one with \`agent service uninstall${flagFor(places)}\``,
  );
}
