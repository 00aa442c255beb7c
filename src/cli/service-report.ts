// What `service install` and `service rollback` say when they are done.
import { flagName } from "../config/layers.ts";
import { findRunning } from "../daemon/control-client.ts";
import { namesOfDataDir } from "../daemon/control-names.ts";
import { type Clock, sleep } from "../runtime/clock.ts";
import { note } from "../runtime/output.ts";
import type { Service } from "../service/installed.ts";
import type { Plan } from "../service/plan.ts";
import { configOf } from "../service/settings.ts";

const POLL_MS = 100;
const PATIENCE_MS = 2000;
const LONGEST_WAIT_MS = 15_000;

/** Waits for the end of the service's first attempt to connect, and says how it went. */
export async function connectionVerdict(service: Service, clock: Clock): Promise<string> {
  const peer = service.role === "worker" ? "NATS" : "Prime";
  const names = namesOfDataDir(configOf(service).settings.data_dir);
  const stopWaiting = clock.after(PATIENCE_MS, () => note(`waiting for ${peer} to answer`));
  try {
    for (const end = clock.now() + LONGEST_WAIT_MS; clock.now() < end; await sleep(clock, POLL_MS)) {
      const [running] = await findRunning(names, [service.role]).catch(() => []);
      const link = running?.status.link;
      if (link?.up)
        return `${peer} accepted the ${service.role === "worker" ? "connection" : "stream"}, at ${link.server}.`;
      if (!link?.last_error) continue;
      const what = link.reconnects.refused ? `${peer} refused it` : `it is not connected to ${peer}`;
      return `NOT READY: ${what}, and it keeps trying: ${link.last_error}`;
    }
    return `NOT READY: ${peer} has not answered in ${LONGEST_WAIT_MS / 1000} s, and the service keeps trying.`;
  } finally {
    stopWaiting();
  }
}

/** Rows of a title and a text, for what was copied and what has changed. */
export function changesOf({ copies, keyFile, replaces, args, dataDir, replacedDataDir }: Plan): [string, string][] {
  const dropped = Object.keys(replaces?.flags ?? {})
    .map((key) => `--${flagName(key)}`)
    .filter((flag) => flag !== "--data-dir" && !args.some((word) => word.startsWith(`${flag}=`)));
  const context = args.find((word) => word.startsWith("--context="))?.replace("--context=", "");
  const rows: ([string, string] | false)[] = [
    ...copies.map(({ from, to }): [string, string] | false => from !== to && ["copied", `${from} to ${to}`]),
    !!keyFile && ["copied", `the API key to ${keyFile.path}`],
    !!context && ["context", context],
    dropped.length > 0 && ["dropped", `${dropped.join(", ")}, which stood in the previous version's unit`],
    !!replacedDataDir && replacedDataDir !== dataDir && ["moved", `the journal, from ${replacedDataDir}`],
  ];
  return rows.filter((row) => row !== false);
}
