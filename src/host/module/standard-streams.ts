import type { Writable } from "node:stream";
import { builtIn } from "../../runtime/built-in.ts";

export type Print = (descriptor: number, text: string) => void;

type Method = (...args: unknown[]) => unknown;

const PRINTING_METHODS =
  "assert count countReset debug dir dirxml error group groupCollapsed groupEnd info log table time timeEnd timeLog trace warn";

/**
 * Sends all console and standard output of this thread to `print`. Everything is made on first use, because loading
 * the stream modules would cost a contract that never prints 2 MB.
 */
export function replaceStandardStreams(print: Print): void {
  for (const [name, descriptor] of Object.entries({ stdout: 1, stderr: 2 })) {
    const value = lazily(() => streamTo(descriptor, print));
    // On Bun, anything but an assignment would build the original stream first. On Deno, an assignment may be refused.
    if (!Reflect.set(process, name, value)) Object.defineProperty(process, name, { value });
  }
  printConsoleToStreams();
}

/** The runtimes' own consoles write straight to the descriptors. */
export function printConsoleToStreams(): void {
  let own: Record<string, Method> | undefined;
  for (const name of PRINTING_METHODS.split(" ")) {
    const forward: Method = (...args) => {
      const { Console } = builtIn<typeof import("node:console")>("node:console");
      own ??= new Console({
        stdout: process.stdout,
        stderr: process.stderr,
        colorMode: false,
      }) as unknown as typeof own;
      own?.[name]?.(...args);
    };
    Object.assign(console, { [name]: forward });
  }
}

function lazily<Target extends object>(create: () => Target): Target {
  let made: Target | undefined;
  const target = () => {
    made ??= create();
    return made;
  };
  return new Proxy({} as Target, {
    get: (_, key) => Reflect.get(target(), key),
    set: (_, key, value) => Reflect.set(target(), key, value),
    has: (_, key) => key in target(),
    getPrototypeOf: () => Object.getPrototypeOf(target()),
  });
}

function streamTo(descriptor: number, print: Print): Writable {
  const { Writable } = builtIn<typeof import("node:stream")>("node:stream");
  const stream = new Writable({
    decodeStrings: false,
    write(chunk: string | Buffer, _encoding, done) {
      print(descriptor, String(chunk));
      done();
    },
  });
  // Like a real standard stream, it cannot be ended: `pipe` would do that, and silence every later transaction.
  const end = (chunk?: unknown) => {
    if (typeof chunk === "string" || chunk instanceof Uint8Array) stream.write(chunk);
    return stream;
  };
  return Object.assign(stream, { fd: descriptor, end, destroy: () => stream });
}
