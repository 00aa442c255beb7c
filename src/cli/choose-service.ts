import type { Sources } from "../config/layers.ts";
import { realPathOf } from "../runtime/real-path.ts";
import { installedServices, readService, type Service } from "../service/installed.ts";
import { placesOf, placesOfConfig } from "../service/places.ts";
import { configOf, sourcesOf } from "../service/settings.ts";

/** The service that --name or an installed config means, and the sources with its settings beneath the user's flags. */
export function chooseService(
  typed: Sources,
  name: string | undefined,
): { sources: Sources; service: Service | undefined } {
  const path = typed.path ?? (name ? undefined : typed.env.AGENT_CONFIG || undefined);
  const home = placesOfConfig(path ?? "config.yaml");
  if (!name) {
    const service = home && readService(home);
    if (!service) return { sources: typed, service };
    const own = sourcesOf(service, typed);
    return { sources: { ...own, path: otherFile(own, path), env: { ...own.env, ...typed.env } }, service };
  }

  const service = readService(placesOf(name));
  if (!service) {
    const known = installedServices().map(({ places }) => places.unit);
    throw new Error(
      `prime-agent-${name}.service is not installed; this machine has ${known.join(", ") || "no such service"}`,
    );
  }
  if (!path || home?.name === name) return { sources: sourcesOf(service, typed), service };
  // Another config, as for a replay of the service's journal through a new version of the contract.
  return { sources: { ...typed, flags: { data_dir: configOf(service).settings.data_dir, ...typed.flags } }, service };
}

/** The user may name a config that stands beside the service's own. */
function otherFile(own: Sources, path: string | undefined): string | undefined {
  return path === undefined || path.endsWith("/config.yaml") ? own.path : realPathOf(path);
}
