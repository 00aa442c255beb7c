import type { Socket } from "node:net";
import type { Readable } from "node:stream";
import type { CompiledCode } from "./loading/compiled.ts";

/** What the host of a module contract needs of its runtime, which may also be the user's Node. */
export interface HostRuntime {
  /** Reads the socket on which a host hears from the agent. */
  readChannel(descriptor: number, onData: (chunk: Uint8Array) => void): Promise<ChannelReading>;
  /** Imports a module contract, in its own process, and gives it with the files that were loaded for it. */
  importContract(path: string): Promise<{ exported: unknown; files: string[] }>;
}

/** What truly differs between Bun and Deno. Everything else goes through the `node:` modules that both provide. */
export interface Runtime extends HostRuntime {
  /** Such as "Bun 1.4.4". */
  readonly name: string;
  /** Whether `process.execPath` is the whole program, rather than a runtime that was given our source. */
  readonly standalone: boolean;
  /** The command that starts this program. */
  readonly command: readonly string[];
  /** The command that, given a module contract's path, becomes its host. */
  readonly moduleHost: readonly string[];
  /** Reads a descriptor without holding a thread, and closes it at the end. */
  read(descriptor: number, onData: (chunk: Uint8Array) => void): Reading;
  /** Present where `stdio: "pipe"` gives a child sockets, which it cannot reopen as /dev/stdout or /dev/stdin. */
  readonly pipes?: Pipes | undefined;
  /** Sets the runtime up for a daemon. It may start this program again in the same process, so call it first of all. */
  tune?(args: readonly string[]): void;
  /** The daemon has started, and what runs from now on is worth compiling. */
  onStarted?(): void;
  /** Its HTTP/2 client does not apply a new initial window size to the streams that are open. */
  readonly missesWindowChanges?: true;
  /** The packages for which it loads code of its own, even when they are installed. */
  readonly replacedPackages: readonly string[];
  /**
   * Readies this thread for a contract's code: it is to load `compiled`, and to behave as Node does where it can. Each
   * worker thread that the contract starts is left `threadData`, and readies itself.
   */
  prepareForContract(compiled: CompiledCode | undefined, threadData: unknown): void;
  /** Writes some of the bytes to standard error, on another thread, and gives their number. */
  writeStderr(bytes: Uint8Array): Promise<number>;
  /** Collects the exit status of a child that the runtime did not start. For Linux only. */
  collectZombie(pid: number): void;
  /** The id of the user at the other end of a Unix socket. For Linux only. */
  peerUser(socket: Socket): number | undefined;
  /** Sends one datagram to a Unix socket. A leading "@" marks an abstract address. */
  sendDatagram(address: string, text: string): Promise<void>;
}

export interface Reading {
  /** Resolves at the end of the input, after an error, or after `cancel`. */
  readonly done: Promise<void>;
  cancel(): void;
}

export interface ChannelReading extends Pick<Reading, "done"> {
  /** Goes on reading, but no longer keeps the process alive, so that `beforeExit` fires when nothing else does. */
  unref(): void;
}

export interface Pipes {
  open(): { readEnd: number; writeEnd: number };
  /** Writes all of the text and closes the descriptor. A reader that leaves early is no error. */
  feed(writeEnd: number, text: string): void;
}

export function readStream(stream: Readable, onData: (chunk: Uint8Array) => void): Reading {
  const done = new Promise<void>((resolve) => {
    stream.on("data", onData).on("error", resolve).on("end", resolve).on("close", resolve);
  });
  return { done, cancel: () => stream.destroy() };
}

export function readSocket(socket: Socket, onData: (chunk: Uint8Array) => void): ChannelReading {
  return { done: readStream(socket, onData).done, unref: () => socket.unref() };
}
