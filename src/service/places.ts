import { existsSync, readdirSync } from "node:fs";
import { dirname, resolve } from "node:path";

/** Short enough that the unit's name is also a valid user name. */
export const SERVICE_NAME = /^[a-z0-9][a-z0-9_-]{0,18}$/;

export type Places = ReturnType<typeof placesOf>;

/** Where a service's parts stand. Each has an executable of its own, so that upgrading one leaves the others alone. */
export function placesOf(name: string | undefined) {
  const unit = name ? `prime-agent-${name}` : "prime-agent";
  const home = `/opt/${unit}`;
  return {
    /** Also the name of its user and group. */
    unit,
    unitFile: `/etc/systemd/system/${unit}.service`,
    home,
    executable: `${home}/agent`,
    /** The copy of the config's folder. */
    contract: `${home}/contract`,
    state: `/var/lib/${unit}`,
  };
}

/** The state directory of the service that this config is installed for, if it is an installed one. */
export function stateDirOf(configPath: string): string | undefined {
  const match = /^\/opt\/prime-agent(?:-([^/]+))?\/contract$/.exec(dirname(resolve(configPath)));
  return match ? placesOf(match[1]).state : undefined;
}

export function installedStateDirs(): string[] {
  const homes = existsSync("/opt") ? readdirSync("/opt") : [];
  return homes.flatMap((home) => stateDirOf(`/opt/${home}/contract/config.yaml`) ?? []);
}
