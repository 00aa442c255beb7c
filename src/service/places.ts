import { dirname } from "node:path";
import { realPathOf } from "../runtime/real-path.ts";

/** Short enough that the unit's name is also a valid user name. */
export const SERVICE_NAME = /^[a-z0-9][a-z0-9_-]{0,18}$/;

export const UNIT_FOLDER = "/etc/systemd/system";

export const STATE_FOLDER = "/var/lib";

export type Places = ReturnType<typeof placesOf>;

/** Where a service's parts stand. Each has an executable of its own, so that upgrading one leaves the others alone. */
export function placesOf(name: string | undefined) {
  const unit = name ? `prime-agent-${name}` : "prime-agent";
  const home = `/opt/${unit}`;
  return {
    name,
    /** Also the name of its user and group. */
    unit,
    unitFile: `${UNIT_FOLDER}/${unit}.service`,
    home,
    /** The version before the last install. */
    previous: `${home}.previous`,
    executable: `${home}/agent`,
    /** The copy of the config's folder. */
    contract: `${home}/contract`,
    /** For a key that was given in a variable. */
    keyFile: `${home}/api_key`,
    state: `${STATE_FOLDER}/${unit}`,
  };
}

/** The places of the service that this config is installed for, if it is an installed one. */
export function placesOfConfig(configPath: string): Places | undefined {
  const folder = dirname(realPathOf(configPath));
  const match = /\/prime-agent(?:-([^/]+))?\/contract$/.exec(folder);
  const places = match && SERVICE_NAME.test(match[1] ?? "unnamed") ? placesOf(match[1]) : undefined;
  return places && realPathOf(places.contract) === folder ? places : undefined;
}

/** What a command needs after it, to mean this service. */
export const flagFor = ({ name }: Places) => (name ? ` --name ${name}` : "");

/** The same, for a command that would otherwise take the config in the working folder. */
export const selectorFor = (places: Places) => flagFor(places) || ` --config ${places.contract}/config.yaml`;
