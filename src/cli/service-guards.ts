// What `agent service` refuses, so that no contract gets a second stream, or loses its service or its state.
import { readdirSync } from "node:fs";
import { join } from "node:path";
import type { Config } from "../config/load.ts";
import { findAgent } from "../daemon/control-client.ts";
import { namesOfDataDir, namesOfStream } from "../daemon/control-names.ts";
import { hasJournalIn } from "../journal/files.ts";
import { JournalReader } from "../journal/reader.ts";
import { realPathOf } from "../runtime/real-path.ts";
import { installedServices, readService } from "../service/installed.ts";
import { flagFor, type Places, placesOf, STATE_FOLDER, selectorFor } from "../service/places.ts";
import type { Plan } from "../service/plan.ts";
import { mainPidOf } from "../service/programs.ts";
import { configOf, identityOf } from "../service/settings.ts";
import { type Invocation, UsageError } from "./invocation.ts";
import { rivalServices } from "./rivals.ts";
import { findTarget } from "./target.ts";

export async function refuseSecondStream({ places, dataDir, byHandDataDir }: Plan, config: Config): Promise<void> {
  const rival = (await rivalServices(config)).find(({ service }) => service.places.unit !== places.unit)?.service;
  if (rival) {
    throw new Error(
      `${rival.places.unit}.service already runs ${config.settings.smart_contract_id}, and a contract may hold only one ` +
        `stream; upgrade that service with \`agent service install${flagFor(rival.places)}\`${rival.places.name ? "" : ", without --name"}`,
    );
  }
  for (const name of [...[byHandDataDir, dataDir].flatMap(namesOfDataDir), ...namesOfStream(config)]) {
    const agent = await findAgent([name]).catch(() => undefined);
    if (agent && agent.pid !== mainPidOf(places.unit)) {
      throw new Error(
        `an agent (pid ${agent.pid}) is running with this contract or its data; stop it first, since a contract may hold only one stream`,
      );
    }
  }
}

/** `uninstall` keeps a journal. A service for the same contract under another name must not start without it. */
export function refuseToLeaveJournal({ replaces, dataDir }: Plan, { settings }: Config): void {
  if (replaces || hasJournalIn(dataDir)) return;
  const inUse = installedServices().map((service) => realPathOf(configOf(service).settings.data_dir));
  const owner = { chainId: settings.chain_id ?? "", contractId: settings.smart_contract_id ?? "" };
  for (const name of readdirSync(STATE_FOLDER).filter((entry) => /^prime-agent(-|$)/.test(entry))) {
    const folder = join(STATE_FOLDER, name);
    if (inUse.includes(realPathOf(folder)) || !hasRecordsOf(owner, folder)) continue;
    throw new Error(
      `a service that was removed has left this contract's journal and state in ${folder}. To go on with them, move ` +
        `that folder to ${dataDir}; to start afresh, move it out of ${STATE_FOLDER}`,
    );
  }
}

function hasRecordsOf(owner: { chainId: string; contractId: string }, dataDir: string): boolean {
  let reader: JournalReader | undefined;
  try {
    reader = new JournalReader(dataDir);
    for (const _ of reader.records({ owner })) return true;
    return false;
  } catch {
    // A journal that is missing or cannot be read is not one to go on with.
    return false;
  } finally {
    reader?.close();
  }
}

/** With no --name, `places` are those of the unnamed service. Other commands may take this folder for another's. */
export function refuseToGuess(invocation: Invocation, places: Places): void {
  const meant = findTarget(invocation).service;
  if (!meant || meant.places.unit === places.unit) return;
  const unnamed = readService(places);
  const isSameContract = unnamed && identityOf(unnamed).contractId === identityOf(meant).contractId;
  if (isSameContract && unnamed.role === "worker") return;
  const other = unnamed ? `, or${selectorFor(placesOf(undefined))} for ${places.unit}.service` : "";
  throw new UsageError(`say which service is meant:${flagFor(meant.places)} for ${meant.places.unit}.service${other}`);
}
