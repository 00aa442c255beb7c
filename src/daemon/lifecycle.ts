import { ConfigError } from "../config/error.ts";
import type { Engine } from "../engine/engine.ts";
import { within } from "../runtime/clock.ts";
import { reasonOf } from "../runtime/errors.ts";
import { block, withoutColour } from "../runtime/output.ts";
import type { Controls } from "./control-commands.ts";
import { StartFailure } from "./load-failure.ts";
import type { Wiring } from "./wiring.ts";
import { collectZombies } from "./zombies.ts";

/** How long a stop waits for a reader of the log. */
const LAST_LINES_MS = 1000;

/** EX_TEMPFAIL and EX_CONFIG of sysexits.h. */
const [TRY_AGAIN, WRONG_CONFIG] = [75, 78];

/** A long-lived process, once it has started. */
export interface Daemon {
  /** Rejects if it cannot go on. */
  readonly failed: Promise<never>;
  readonly graceSeconds: number;
  /** A worker has none. */
  readonly engine?: Pick<Engine, "setPaused" | "cancel" | "working">;
  reload(): Promise<void>;
  /** Takes no more work, and resolves once what is running has been delivered. */
  finish(): Promise<unknown>;
  close(): Promise<void>;
}

/**
 * Runs a daemon until SIGTERM, SIGINT or a failure, each of which stops it gracefully, and reloads it on SIGHUP. `start`
 * is given another way to ask for a reload, and what the control socket acts on. Gives the exit status.
 */
export async function runDaemon(
  wiring: Wiring,
  start: (requestReload: () => void, controls: Promise<Controls>) => Promise<Daemon>,
): Promise<number> {
  const { emit, clock, logWriter, secrets } = wiring;
  const stopAsked = Promise.withResolvers<string>();
  let daemon: Daemon | undefined;
  let stopping = false;
  let status = 0;
  const fail = (error: unknown) => {
    // The reason is plain text, as that of any other command's failure is.
    logWriter.write(block(withoutColour(secrets.all.mask(reasonOf(error))), ""));
    status ||= exitStatusOf(error);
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

  const controls = Promise.withResolvers<Controls>();
  const reload = oneAtATime(controls.promise, async () => {
    if (stopping) throw new Error("not reloaded, since it is stopping");
    try {
      await daemon?.reload();
      emit({ type: "reload.done" });
      return "reloaded";
    } catch (error) {
      emit({ type: "reload.failed", message: reasonOf(error) });
      throw new Error(`not reloaded, and the old version goes on: ${withoutColour(reasonOf(error))}`);
    }
  });
  // The outcome is logged, and nobody waits for it.
  const requestReload = () => void reload().catch(() => {});
  process.on("SIGHUP", requestReload);

  try {
    daemon = await start(requestReload, controls.promise);
    wiring.runtime.onStarted?.();
    daemon.failed.catch(fail);
    controls.resolve({ daemon, reload });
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

/** systemd is told not to restart after 78, so under it a contract that may load later gets another status. */
function exitStatusOf(error: unknown): number {
  if (error instanceof StartFailure && process.env.NOTIFY_SOCKET) return TRY_AGAIN;
  return error instanceof ConfigError ? WRONG_CONFIG : 1;
}

/** Gives a function that asks for the action to be run. Any number of requests that come while it runs share one more. */
function oneAtATime<Result>(first: Promise<unknown>, action: () => Promise<Result>): () => Promise<Result> {
  let last = first;
  let due: Promise<Result> | undefined;
  return () => {
    due ??= last.then(() => {
      due = undefined;
      return action();
    });
    last = due.catch(() => {});
    return due;
  };
}
