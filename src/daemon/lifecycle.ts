import { ConfigError } from "../config/error.ts";
import type { Config } from "../config/load.ts";
import { changedKeys } from "../config/settings.ts";
import { within } from "../runtime/clock.ts";
import { reasonOf } from "../runtime/errors.ts";
import { block, withoutColour } from "../runtime/output.ts";
import type { Wiring } from "./wiring.ts";
import { collectZombies } from "./zombies.ts";

/** How long a stop waits for a reader of the log. */
const LAST_LINES_MS = 1000;

/** A long-lived process, once it has started. */
export interface Daemon {
  /** Rejects if it cannot go on. */
  readonly failed: Promise<never>;
  readonly graceSeconds: number;
  reload(): Promise<void>;
  /** Takes no more work, and resolves once what is running has been delivered. */
  finish(): Promise<unknown>;
  close(): Promise<void>;
}

/**
 * Runs a daemon until SIGTERM, SIGINT or a failure, each of which stops it gracefully, and reloads it on SIGHUP. `start`
 * is given another way to ask for a reload. Gives the exit status.
 */
export async function runDaemon(
  wiring: Wiring,
  start: (requestReload: () => void) => Promise<Daemon>,
): Promise<number> {
  const { emit, clock, logWriter, secrets } = wiring;
  const stopAsked = Promise.withResolvers<string>();
  let daemon: Daemon | undefined;
  let stopping = false;
  let status = 0;
  const fail = (error: unknown) => {
    // The reason is plain text, as that of any other command's failure is.
    logWriter.write(block(withoutColour(secrets.all.mask(reasonOf(error))), ""));
    status ||= error instanceof ConfigError ? 78 : 1;
    stopAsked.resolve("cannot go on");
  };

  if (process.pid === 1) collectZombies(wiring.runtime, clock);

  let signals = 0;
  for (const signal of ["SIGTERM", "SIGINT"] as const) {
    process.on(signal, () => {
      // Before the start nothing has been taken, and a second signal means now. The children go with us either way.
      if (++signals > 1 || !daemon) process.exit(status);
      stopAsked.resolve(signal);
    });
  }
  for (const event of ["uncaughtException", "unhandledRejection"]) {
    process.on(event, (error: Error | undefined) => fail(`the agent has a bug, and stops: ${error?.stack ?? error}`));
  }

  const started = Promise.withResolvers<void>();
  const requestReload = oneAtATime(started.promise, async () => {
    if (stopping) return;
    await daemon?.reload().then(
      () => emit({ type: "reload.done" }),
      (error) => emit({ type: "reload.failed", message: reasonOf(error) }),
    );
  });
  process.on("SIGHUP", requestReload);

  try {
    daemon = await start(requestReload);
    daemon.failed.catch(fail);
    started.resolve();
    const why = await stopAsked.promise;
    stopping = true;
    emit({ type: "stopping", message: `${why}: finishing what is running; a second signal stops at once` });
    await finishInTime(wiring, daemon);
  } catch (error) {
    fail(error);
  }
  await daemon?.close().catch(fail);
  await within(clock, LAST_LINES_MS, logWriter.flush());
  return status;
}

async function finishInTime({ awakeClock, emit }: Wiring, daemon: Daemon): Promise<void> {
  const seconds = daemon.graceSeconds;
  if (seconds === 0) await daemon.finish();
  else if (!(await within(awakeClock, seconds * 1000, daemon.finish()))) {
    const message = `work was unfinished after ${seconds} s (shutdown_grace_seconds); it will be delivered again`;
    emit({ type: "warning", message });
  }
}

/** Gives a function that asks for the action to be run. Any number of requests that come while it runs make one more. */
function oneAtATime(first: Promise<void>, action: () => Promise<void>): () => void {
  let last = first;
  let isDue = false;
  return () => {
    if (isDue) return;
    isDue = true;
    last = last.then(() => {
      isDue = false;
      return action();
    });
  };
}

/** Refuses a reload that changes a setting which only a restart can take up. */
export function refuseChanges(old: Config, next: Config): void {
  const changed = changedKeys(old.settings, next.settings, "restart");
  if (changed.length > 0) throw new ConfigError(`a change to ${changed.join(", ")} needs a restart`);
}
