// What `run` and `worker` share.
import { isAbsolute, resolve } from "node:path";
import type { Sources } from "../config/layers.ts";
import type { Config } from "../config/load.ts";
import type { DaemonOptions } from "../daemon/wiring.ts";
import { WorkingFolder } from "../daemon/working-folder.ts";

/** How a daemon finds its config again, also after a link on the way to it has moved. */
export function reloadingFrom<Loaded extends Config>(
  sources: Sources,
  load: () => Promise<Loaded>,
): Omit<DaemonOptions<Loaded>, "controls"> {
  const typed = sources.path ?? (sources.env.AGENT_CONFIG || resolveDefault(sources));
  const folder = isAbsolute(typed) ? undefined : new WorkingFolder(process.env.PWD);
  return {
    configPath: folder ? resolve(folder.path, typed) : typed,
    loadAgain() {
      folder?.enterAgain();
      return load();
    },
  };
}

const resolveDefault = ({ workingFolder }: Sources) =>
  workingFolder ? resolve(workingFolder, "config.yaml") : "config.yaml";
