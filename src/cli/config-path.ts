// The way to the config file as the user named it, through links such as `current` that a deploy moves.
import { isAbsolute, resolve } from "node:path";
import type { Sources } from "../config/layers.ts";
import type { Config } from "../config/load.ts";
import { stopWaitingForWriters } from "../config/pipes.ts";
import type { DaemonOptions } from "../daemon/wiring.ts";
import { WorkingFolder } from "../daemon/working-folder.ts";

/** `folder` is there if the path starts from the working folder. */
export function namedConfigPath({ path, env, workingFolder }: Sources): { path: string; folder?: WorkingFolder } {
  const typed = path ?? (env.AGENT_CONFIG || "config.yaml");
  if (workingFolder || isAbsolute(typed)) return { path: resolve(workingFolder ?? "/", typed) };
  const folder = new WorkingFolder(process.env.PWD);
  return { path: resolve(folder.path, typed), folder };
}

/** How a daemon finds its config again. */
export function reloadingFrom<Loaded extends Config>(
  sources: Sources,
  load: () => Promise<Loaded>,
): Omit<DaemonOptions<Loaded>, "controls"> {
  const { path, folder } = namedConfigPath(sources);
  return {
    configPath: path,
    loadAgain() {
      stopWaitingForWriters();
      folder?.enterAgain();
      return load();
    },
  };
}
