import { type ChildProcess, spawn } from "node:child_process";
import { closeSync } from "node:fs";
import type { Readable, Writable } from "node:stream";
import { TUNING } from "../../runtime/bun-tuning.ts";
import { type Clock, sleep, within } from "../../runtime/clock.ts";
import { codeOf, reasonOf } from "../../runtime/errors.ts";
import { lastingPathOf } from "../../runtime/own-executable.ts";
import { type Reading, type Runtime, readStream } from "../../runtime/runtime.ts";
import { SHORTEST_SECRET } from "../../transaction/secrets.ts";
import { ProcessGroups } from "./groups.ts";

/** After a child's exit, its output gets this long to end. A background process may hold the pipe for ever. */
const LAST_OUTPUT_MS = 100;

/** How long a child that was asked to end gets to clean up. */
const CLEAN_UP_MS = 2000;
const GROUP_POLL_MS = 10;

/** Variables that are the agent's business alone. */
const PRIVATE =
  /^(AGENT_.*|PRIME_AGENT_CALL|NOTIFY_SOCKET|WATCHDOG_.*|CREDENTIALS_DIRECTORY|BUN_BE_BUN|BUN_INSPECT.*)$/;

export interface ChildrenOptions {
  readonly runtime: Runtime;
  readonly clock: Clock;
  readonly folder: string;
  readonly env: Readonly<Record<string, string | undefined>>;
  /** A variable that holds this is not passed on, whatever its name. */
  readonly apiKey: string | undefined;
  readonly memoryMb: number;
}

export interface Start {
  readonly argv: readonly string[];
  readonly env?: Readonly<Record<string, string>>;
  readonly input?: string | undefined;
  onStdout(chunk: Uint8Array): void;
  onStderr(chunk: Uint8Array): void;
  /** Opens the host protocol's descriptors, and gets what the child writes there. */
  onChannel?(chunk: Uint8Array): void;
}

export interface Exit {
  /** Null after a signal, or if it never started. */
  readonly status: number | null;
  /** Completes "the contract …". */
  readonly how: string;
  /** Why we ended it, if we did. */
  readonly killedFor: string | undefined;
  /** A signal that we did not send, and that no fault in a program raises, ended it. */
  readonly fromOutside: boolean;
  /** Set if it never started. */
  readonly startError?: unknown;
}

export interface Child {
  /** False if it could not be started. `exited` then says why. */
  readonly started: boolean;
  /** Resolves when it has exited and its output has been read. */
  readonly exited: Promise<Exit>;
  send(text: string): void;
  /** Ends its whole process group. `reason` completes "the contract …". */
  kill(reason: string): void;
  /**
   * Lets it clean up first: a host's channel is closed, and any other child's group gets SIGTERM. Resolves once nothing
   * of its group runs any more, which takes two seconds at the most.
   */
  stop(reason: string): Promise<void>;
  /** The memory of its whole group. Members other than the child itself count only under contract_memory_mb. */
  residentMb(): number;
  /** Whether any process of its group is left. */
  lingers(): boolean;
}

/** Starts user code, each child in a process group of its own, and sees to it that none outlives the agent. */
export class Children {
  readonly #groups: ProcessGroups;
  readonly #env: Record<string, string | undefined>;

  constructor(private readonly options: ChildrenOptions) {
    const { env, apiKey } = options;
    const holdsKey = (value = "") =>
      !!apiKey && (apiKey.length < SHORTEST_SECRET ? value === apiKey : value.includes(apiKey));
    this.#env = Object.fromEntries(
      Object.entries(env).filter(([name, value]) => !PRIVATE.test(name) && !(name in TUNING) && !holdsKey(value)),
    );
    this.#groups = new ProcessGroups(options);
  }

  start(start: Start): Child {
    const readings: Reading[] = [];
    let killedFor: string | undefined;
    let child: ChildProcess | undefined;
    const gone = Promise.withResolvers<Omit<Exit, "killedFor">>();
    const failToStart = (error: unknown) =>
      gone.resolve({
        status: null,
        how: `could not be started: ${reasonOf(error)}`,
        fromOutside: false,
        startError: error,
      });
    try {
      child = this.#spawn(start, readings);
      child.on("error", failToStart).on("exit", (status, signal) =>
        gone.resolve({
          status,
          how: describeExit(status, signal),
          fromOutside: !killedFor && OUTSIDE_SIGNALS.includes(signal),
        }),
      );
    } catch (error) {
      failToStart(error);
    }

    const pid = child?.pid;
    const silent = Promise.all(readings.map(({ done }) => done));
    const exited = gone.promise.then(async (exit) => {
      if (!(await within(this.options.clock, LAST_OUTPUT_MS, silent))) await new Promise((go) => setImmediate(go));
      return { ...exit, killedFor };
    });
    const kill = (reason: string) => {
      killedFor ??= reason;
      if (pid) this.#groups.kill(pid);
      exited.then(() => {
        for (const reading of readings) reading.cancel();
      });
    };
    if (pid) {
      this.#groups.add(pid, kill);
      child?.on("exit", () => this.#groups.onLeaderExit(pid));
    }
    const channel = child?.stdio?.[3] as Writable | undefined;
    channel?.on("error", () => {});
    if (channel) exited.then(() => channel.destroy());

    const lingers = () => !!pid && this.#groups.has(pid);
    const groupEnded = async () => {
      await exited;
      while (!channel && lingers()) await sleep(this.options.clock, GROUP_POLL_MS);
    };
    const stop = async (reason: string) => {
      killedFor ??= reason;
      if (channel) channel.end();
      else if (pid) this.#groups.terminate(pid);
      await within(this.options.clock, CLEAN_UP_MS, groupEnded());
      kill(reason);
      await exited;
    };
    const send = (text: string) => channel?.writable && channel.write(text);
    return {
      started: !!pid,
      exited,
      kill,
      stop,
      send,
      lingers,
      residentMb: () => (pid ? this.#groups.residentMb(pid) : 0),
    };
  }

  close(): void {
    this.#groups.close();
  }

  #spawn({ argv, env, input, onStdout, onStderr, onChannel }: Start, readings: Reading[]): ChildProcess {
    const { runtime, folder } = this.options;
    const { pipes } = runtime;
    const childEnds: number[] = [];
    const output = (onData: (chunk: Uint8Array) => void) => {
      if (!pipes) return "pipe";
      const { readEnd, writeEnd } = pipes.open();
      childEnds.push(writeEnd);
      readings.push(runtime.read(readEnd, onData));
      return writeEnd;
    };
    const stdin = () => {
      if (input === undefined) return "ignore";
      if (!pipes) return "pipe";
      const { readEnd, writeEnd } = pipes.open();
      childEnds.push(readEnd);
      pipes.feed(writeEnd, input);
      return readEnd;
    };
    try {
      const child = spawn(lastingPathOf(argv[0] as string), argv.slice(1), {
        cwd: folder,
        env: { ...this.#env, ...env },
        stdio: [
          stdin(),
          output(onStdout),
          output(onStderr),
          ...(onChannel ? (["pipe", output(onChannel)] as const) : []),
        ],
        detached: process.platform !== "win32",
        windowsHide: true,
      });
      child.stdin?.on("error", () => {}).end(input);
      for (const [index, onData] of [
        [1, onStdout],
        [2, onStderr],
        [4, onChannel],
      ] as const) {
        const stream = child.stdio?.[index] as Readable | null | undefined;
        if (stream && onData) readings.push(readStream(stream, onData));
      }
      return child;
    } finally {
      for (const descriptor of childEnds) closeSync(descriptor);
    }
  }
}

const OUTSIDE_SIGNALS: unknown[] = ["SIGKILL", "SIGTERM", "SIGINT", "SIGHUP"];

const SIGNAL_MEANINGS: Partial<Record<string, string>> = {
  SIGSEGV: " (a segmentation fault)",
  SIGABRT: " (it aborted)",
  SIGKILL: " (from outside; perhaps the system ran out of memory)",
};

function describeExit(status: number | null, signal: string | null): string {
  return signal ? `was killed by ${signal}${SIGNAL_MEANINGS[signal] ?? ""}` : `exited with status ${status}`;
}

/** Whether a start failed only because the system had no descriptor, process or memory to spare just then. */
export function isShortage(error: unknown): boolean {
  return ["EMFILE", "ENFILE", "EAGAIN", "ENOMEM"].includes(codeOf(error)) || /too many open files/i.test(String(error));
}
