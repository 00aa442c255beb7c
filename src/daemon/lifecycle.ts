import { ConfigError } from "../config/error.ts";
import type { Config } from "../config/load.ts";
import { changedKeys } from "../config/settings.ts";
import { within } from "../runtime/clock.ts";
import { reasonOf } from "../runtime/errors.ts";
import { note } from "../runtime/output.ts";
import type { Wiring } from "./wiring.ts";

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

/** Runs a daemon until SIGTERM or SIGINT, and reloads it on SIGHUP. `start` is given another way to ask for a reload. */
export async function runDaemon(
  wiring: Wiring,
  start: (requestReload: () => void) => Promise<Daemon>,
): Promise<number> {
  const { emit, clock, secrets } = wiring;
  const masked = (error: unknown) => secrets.all.mask(reasonOf(error));
  const stop = Promise.withResolvers<string>();
  let daemon: Daemon | undefined;
  let stopping = false;
  for (const signal of ["SIGTERM", "SIGINT"] as const) {
    process.on(signal, () => {
      // Before the start nothing has been taken, and a second signal means now. The children go with us either way.
      if (stopping || !daemon) process.exit(0);
      stopping = true;
      stop.resolve(signal);
    });
  }
  for (const event of ["uncaughtException", "unhandledRejection"]) {
    process.on(event, (error: Error | undefined) => {
      note(`the agent has a bug, and stops: ${masked(error?.stack ?? error)}`);
      process.exit(1);
    });
  }

  // Reloads run one at a time, and any number of requests that come meanwhile make one more.
  const started = Promise.withResolvers<void>();
  let reloads = started.promise;
  let reloadDue = false;
  const reload = async () => {
    reloadDue = false;
    if (stopping) return;
    await daemon?.reload().then(
      () => emit({ type: "reload.done" }),
      (error) => emit({ type: "reload.failed", message: reasonOf(error) }),
    );
  };
  const requestReload = () => {
    if (!reloadDue) reloads = reloads.then(reload);
    reloadDue = true;
  };
  process.on("SIGHUP", requestReload);

  try {
    daemon = await start(requestReload);
    started.resolve();
    const signal = await Promise.race([stop.promise, daemon.failed]);
    emit({ type: "stopping", message: `${signal}: finishing what is running; a second signal stops at once` });
    const finished = Promise.race([daemon.finish(), daemon.failed]);
    const seconds = daemon.graceSeconds;
    if (seconds === 0) await finished;
    else if (!(await within(clock, seconds * 1000, finished))) {
      emit({
        type: "warning",
        message: `work was unfinished after ${seconds} s (shutdown_grace_seconds); it will be delivered again`,
      });
    }
    return 0;
  } catch (error) {
    throw error instanceof ConfigError ? new ConfigError(masked(error)) : new Error(masked(error));
  } finally {
    await daemon?.close();
  }
}

/** Refuses a reload that changes a setting which only a restart can take up. */
export function refuseChanges(old: Config, next: Config): void {
  const changed = changedKeys(old.settings, next.settings, "restart");
  if (changed.length > 0) throw new ConfigError(`a change to ${changed.join(", ")} needs a restart`);
}
