// A contract may hold one stream. Two agents would take it from each other, each with a state of its own.
import type { Config } from "../config/load.ts";
import { shareAStream, streamsAt, streamsOf } from "../config/streams.ts";
import { findAgent } from "../daemon/control-client.ts";
import { namesOfDataDir, namesOfStream } from "../daemon/control-names.ts";
import type { Status } from "../observe/status.ts";
import { realPathOf } from "../runtime/real-path.ts";
import { installedServices, type Service } from "../service/installed.ts";
import { flagFor, selectorFor } from "../service/places.ts";
import { configOf, identityOf } from "../service/settings.ts";

export interface Rival {
  readonly service: Service;
  readonly running: Status | undefined;
}

/** The installed services that hold this config's stream, or will when they start. */
export async function rivalServices({ settings }: Config): Promise<Rival[]> {
  const rivals: Rival[] = [];
  for (const service of installedServices().filter(({ role }) => role === "agent")) {
    // Its config may be closed to this user, or have been edited since it started.
    const running = await findAgent(namesOfDataDir(service.dataDir)).catch(() => undefined);
    const streams = [...identityOf(service).streams, ...(running ? streamsHeldBy(running) : [])];
    if (shareAStream(streamsOf(settings), streams)) rivals.push({ service, running });
  }
  return rivals;
}

/** Whether an agent on this machine runs with this config's data folder or stream. */
export async function isStreamHeld(config: Config): Promise<boolean> {
  if (await findAgent([...namesOfDataDir(config.settings.data_dir), ...namesOfStream(config)])) return true;
  return (await rivalServices(config)).some(({ running }) => running);
}

/** By hand, an installed contract runs only while its service is stopped, and on that service's journal. */
export async function refuseToDisplaceService(config: Config): Promise<void> {
  const { INVOCATION_ID, STATE_DIRECTORY } = process.env;
  if (INVOCATION_ID && installedServices().some(({ places }) => STATE_DIRECTORY?.split(":").includes(places.state)))
    return;
  for (const { service, running } of await rivalServices(config)) {
    const sharesData = realPathOf(configOf(service).settings.data_dir) === realPathOf(config.settings.data_dir);
    if (sharesData && (!running || running.pid === process.pid)) continue;
    const { places } = service;
    throw new Error(
      `${places.unit}.service is installed for ${config.settings.smart_contract_id}, and a second agent would take its stream. ` +
        `Try the contract with \`agent dev\`, or upgrade the service with \`agent service install${flagFor(places)}\`. To run ` +
        `it by hand, stop it, and use its journal: \`agent run${selectorFor(places)}\``,
    );
  }
}

function streamsHeldBy({ servers, chain_id: chainId, smart_contract_id: contractId }: Status): string[] {
  return streamsAt(
    servers.map(({ address }) => address),
    { chainId, contractId },
  );
}
