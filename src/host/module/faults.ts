// Keeps one transaction's process.exit, or an error that nothing caught, from ending the others in the process.
import { messageOf, traceOf } from "./errors.ts";

const STRAY_ERRORS = { uncaughtException: "an uncaught exception", unhandledRejection: "an unhandled rejection" };

const EMIT_FRAME = /\bemit\w* \((node:|ext:|native)|dispatchEvent/g;

export interface Fault {
  /** Completes "the contract …". */
  readonly cause: string;
  readonly trace: string;
  /**
   * Whether the transaction in whose asynchronous context it happened is the one that did it. That is not known of an
   * error, nor in an event listener: a connection that transactions share calls back in the context of its opener.
   */
  readonly blame: "its context" | "its context, if alone" | "nobody";
  /** What a call of process.exit has thrown. */
  readonly thrown?: ExitCalled;
}

export interface Exits {
  /** Really exits. */
  now(status: number): never;
  /** From now on, the contract's own calls really exit too. */
  allow(): void;
}

/** Unwinds the code that called process.exit, which must not go on as if the call had returned. */
export class ExitCalled extends Error {
  override name = "ExitCalled";
}

/** `hasOwner` is asked first about each stray error. If it is true, the error has failed its transaction, and is no fault. */
export function interceptFaults(onFault: (fault: Fault) => void, hasOwner: (error: unknown) => boolean): Exits {
  const exit = process.exit.bind(process);
  /** Set while the listeners for a stray error run. */
  let stray: { cause: string; trace: string } | undefined;
  let mayExit = false;

  const ownListeners = new Set<unknown>();
  for (const [event, what] of Object.entries(STRAY_ERRORS)) {
    const listener = (error: unknown) => {
      const isOwned = hasOwner(error);
      const current = { cause: `had ${what}: ${messageOf(error)}`, trace: traceOf(error) };
      stray = current;
      queueMicrotask(() => {
        stray = undefined;
      });
      // A contract that listens for these itself has said what is to become of them.
      if (!isOwned && process.listenerCount(event) === 1 && !(error instanceof ExitCalled))
        onFault({ ...current, blame: "nobody" });
    };
    ownListeners.add(listener);
    process.on(event, listener);
  }

  /** `ownEmits` is how many of the event emitters on the stack are the runtime's own doing. */
  const refuseExit = (status: unknown, ownEmits: number): void => {
    const cause = `called process.exit(${status})`;
    // The contract's own listeners would have ended with the process. One that exits would now hear its own throw.
    const emitter: NodeJS.EventEmitter = process;
    for (const event of Object.keys(STRAY_ERRORS)) {
      for (const listener of emitter.listeners(event))
        if (!ownListeners.has(listener)) emitter.off(event, listener as () => void);
    }
    // Throwing from a listener for uncaught exceptions would end the process after all.
    if (stray) return onFault({ cause: `${stray.cause}, and ${cause}`, trace: stray.trace, blame: "nobody" });
    const error = withWholeStack(() => new ExitCalled(`the contract ${cause}`));
    const inListener = (error.stack?.match(EMIT_FRAME)?.length ?? 0) > ownEmits;
    onFault({
      cause,
      trace: traceOf(error),
      thrown: error,
      blame: inListener ? "its context, if alone" : "its context",
    });
    throw error;
  };
  process.exit = ((status = process.exitCode ?? 0) =>
    mayExit ? exit(status) : refuseExit(status, 0)) as typeof process.exit;

  // `import { exit }` gives the original on some runtimes. It tells the listeners first, and a throw here stops it.
  let ranOutOfWork = false;
  process.on("beforeExit", () => {
    ranOutOfWork = true;
  });
  process.prependListener("exit", (status) => {
    mayExit ||= ranOutOfWork || stray !== undefined;
    if (mayExit) return;
    Object.assign(process, { _exiting: false, exitCode: 0 });
    refuseExit(status, 1);
  });
  const allow = () => {
    mayExit = true;
  };
  return {
    allow,
    now(status) {
      allow();
      return exit(status);
    },
  };
}

function withWholeStack(create: () => Error): Error {
  const limit = Error.stackTraceLimit;
  Error.stackTraceLimit = 200;
  const error = create();
  Error.stackTraceLimit = limit;
  return error;
}
