import type { Exits } from "./faults.ts";

/** Writes that are under way get this long. A pool or an interval would keep most contracts alive for ever. */
const LAST_WRITES_MS = 250;
/** For a contract that has asked to hear of the end. The agent kills the process at two seconds. */
const CLEAN_UP_MS = 1500;

// Taken now, since a contract may replace it.
const later = setTimeout;

/** The agent has closed the channel. The process exits as soon as it has nothing left to do, or its time is over. */
export function shutDown(exits: Exits, ownBeforeExitListeners: number): void {
  exits.allow();
  const listens = process.listenerCount("SIGTERM") > 0 || process.listenerCount("beforeExit") > ownBeforeExitListeners;
  later(() => exits.now(0), listens ? CLEAN_UP_MS : LAST_WRITES_MS).unref();
  process.emit("SIGTERM", "SIGTERM");
}
