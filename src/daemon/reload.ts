// What the agent and the worker share of a reload.
import { ConfigError } from "../config/error.ts";
import type { Config } from "../config/load.ts";
import { changedKeys } from "../config/settings.ts";
import type { ContractRunner } from "../contract/options.ts";
import { dataFolderOf } from "./data-folder.ts";
import { StartFailure } from "./load-failure.ts";
import { startRunner, type Wiring } from "./wiring.ts";

/** Gives the check that refuses a config whose changes only a restart can take up. */
export function changeGuard(first: Config, { keepsJournal }: { keepsJournal: boolean }): (next: Config) => void {
  const dataDir = dataFolderOf(first);
  return (next) => {
    const nextDataDir = dataFolderOf(next);
    const changed = changedKeys(
      { ...first.settings, data_dir: dataDir },
      { ...next.settings, data_dir: keepsJournal ? nextDataDir : dataDir },
      "restart",
    );
    if (changed.length === 0) return;
    const loss = changed.includes("data_dir")
      ? `. The journal and the state are in ${dataDir}: move them to ${nextDataDir} while the agent is stopped, or set data_dir to where they are`
      : "";
    throw new ConfigError(`a change to ${changed.join(", ")} needs a restart${loss}`);
  };
}

/** Loads the next version of the contract while the old one still runs. */
export function startNextRunner(wiring: Wiring, next: Config): Promise<ContractRunner> {
  return startRunner(wiring, next).catch((error) => {
    if (!(error instanceof StartFailure)) throw error;
    // This comes first, since a long traceback is cut at its end.
    const advice = "if the new version needs what the old one holds, such as a port or a lock, restart instead";
    throw new ConfigError(`${advice}. ${error.message}`);
  });
}
