import { execFileSync } from "node:child_process";
import { ConfigError } from "../config/error.ts";
import { reasonOf } from "../runtime/errors.ts";

/**
 * The real file of the Node that `contract_runtime` gives the installing user. It is asked, since a version manager
 * puts a link or a script of its own in that place, and the service has neither this user's PATH nor their home.
 */
export function realNode(setting: string, folder: string): string {
  try {
    const options = { cwd: folder, env: { PATH: process.env.PATH, HOME: process.env.HOME }, timeout: 30_000 };
    return String(execFileSync(setting, ["-p", "process.execPath"], options)).trim();
  } catch (error) {
    throw new ConfigError(`contract_runtime: cannot run ${setting}: ${reasonOf(error)}`);
  }
}
