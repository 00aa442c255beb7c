import type { Attempt } from "./attempt.ts";

/** How long an attempt may wait with nothing left in the process that could wake it. */
const STUCK_MS = 3000;
const REPLY_POLL_MS = 100;

// Taken now, since a contract may replace it.
const later = setTimeout;

/**
 * A fault may have cut short the very callback that an attempt waits for. If nothing else is pending, it has. For this to
 * be seen, the channel must no longer keep the process alive.
 */
export function watchForStuckAttempts(running: ReadonlyMap<number, Attempt>, onStuck: (id: number) => void): void {
  let waitedFor = 0;
  process.on("beforeExit", () => {
    if ([...running.values()].some(({ awaitsReply }) => awaitsReply)) {
      waitedFor = 0;
      later(() => {}, REPLY_POLL_MS);
    } else if (running.size > 0 && running.size !== waitedFor) {
      // Timers and sockets can be hidden from the event loop's count, so those that are left get a while longer.
      waitedFor = running.size;
      later(() => {}, STUCK_MS);
    } else {
      for (const id of running.keys()) onStuck(id);
    }
  });
}
