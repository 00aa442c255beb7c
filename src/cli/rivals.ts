// A contract may hold one stream. Two agents would take it from each other, each with a state of its own.
import { ConfigError } from "../config/error.ts";
import type { Config } from "../config/load.ts";
import { shareAStream, streamsAt, streamsOf } from "../config/streams.ts";
import { findAgent } from "../daemon/control-client.ts";
import { namesOfDataDir, namesOfStream } from "../daemon/control-names.ts";
import type { Status } from "../observe/status.ts";
import { realPathOf } from "../runtime/real-path.ts";
import { installedServices, type Service } from "../service/installed.ts";
import { flagFor, selectorFor } from "../service/places.ts";
import { configOf, identityOf, leavesJournalBehind } from "../service/settings.ts";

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
  const own =
    INVOCATION_ID && installedServices().find(({ places }) => STATE_DIRECTORY?.split(":").includes(places.state));
  if (own) return await refuseHarmfulEdit(own, config);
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

/** For the service itself, whose copy of the config may have been edited since the install checked it. */
async function refuseHarmfulEdit(own: Service, config: Config): Promise<void> {
  const { settings } = config;
  if (settings.journal && leavesJournalBehind(own, config)) {
    throw new ConfigError(
      `data_dir is ${settings.data_dir}, but the service's journal and state are in ${own.dataDir}. To move them, set ` +
        `data_dir in your own config too, and run \`agent service install${flagFor(own.places)}\``,
    );
  }
  if (own.note && shareAStream(own.note.streams, streamsOf(settings))) return;
  const rival = (await rivalServices(config)).find(({ service }) => service.places.unit !== own.places.unit);
  // A unit of the first release has no note, so nothing tells which of the two was edited.
  if (!rival || !(own.note || rival.running)) return;
  throw new ConfigError(
    `${rival.service.places.unit}.service runs ${settings.smart_contract_id}, and a contract may hold only one stream; ` +
      `put this service's own ids back in ${config.path}`,
  );
}

function streamsHeldBy({ servers, chain_id: chainId, smart_contract_id: contractId }: Status): string[] {
  return streamsAt(
    servers.map(({ address }) => address),
    { chainId, contractId },
  );
}
