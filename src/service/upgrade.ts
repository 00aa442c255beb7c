// What an install takes from the service that it replaces, and when it may not replace one.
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
  const isOwnConfig = placesOfConfig(path)?.unit === service.places.unit;
  // The variables of its drop-ins stay where they are, and must not become flags.
  if (isOwnConfig || (files.length === 0 && !origins.smart_contract_id && !origins.contract))
    return { ...sourcesOf(service, typed), env: { ...typed.env, STATE_DIRECTORY: service.places.state } };
  return { ...typed, context: typed.context ?? (typed.env.AGENT_CONTEXT || service.context) };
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
