import { type Clock, every } from "../runtime/clock.ts";
import { oneLine } from "../runtime/output.ts";
import type { Runtime } from "../runtime/runtime.ts";
import type { Emit } from "./events.ts";
import { type Status, summarise } from "./status.ts";

const STATUS_MS = 2000;

export interface SystemdOptions {
  readonly address: string;
  readonly watchdogMs: number;
  readonly runtime: Runtime;
  readonly clock: Clock;
  status(): Status;
}

/** Speaks sd_notify(3): ready once started, whether or not Prime is up; a status line; and the watchdog's heartbeat. */
export function notifySystemd({ address, watchdogMs, runtime, clock, status }: SystemdOptions): Emit {
  const notify = (...lines: string[]) => {
    const text = [...lines, `STATUS=${oneLine(summarise(status())).slice(0, 1000)}`].join("\n");
    // A lost datagram is made good by the next one; if all are lost, systemd's own timeouts say so.
    runtime.sendDatagram(address, text).catch(() => {});
  };
  every(clock, Math.min(STATUS_MS, watchdogMs / 3 || STATUS_MS), () => (watchdogMs ? notify("WATCHDOG=1") : notify()));
  return ({ type }) => {
    if (type === "started") notify("READY=1");
    else if (type === "stopping") notify("STOPPING=1");
    else if (type === "link.up" || type === "link.down") notify();
  };
}
