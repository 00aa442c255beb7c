import type { Writable } from "node:stream";
import { builtIn } from "../../runtime/built-in.ts";

export type Print = (descriptor: number, text: string) => void;

type Method = (...args: unknown[]) => unknown;

const PRINTING_METHODS =
  "assert count countReset debug dir dirxml error group groupCollapsed groupEnd info log table time timeEnd timeLog trace warn";

/**
 * Sends all console and standard output of this thread to `print`. Everything is made on first use, because loading
 * the stream modules would cost a contract that never prints 2 MB. `running` gives the current context's attempt.
 */
export function replaceStandardStreams(print: Print, running: () => object | undefined): void {
  for (const [name, descriptor] of Object.entries({ stdout: 1, stderr: 2 })) {
    const value = lazily(() => streamTo(descriptor, print, running));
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

function streamTo(descriptor: number, print: Print, running: () => object | undefined): Writable {
  const { Writable } = builtIn<typeof import("node:stream")>("node:stream");
  const stream = new Writable({
    decodeStrings: false,
    write(chunk: string | Buffer, _encoding, done) {
      print(descriptor, String(chunk));
      done();
    },
  });
  return Object.assign(stream, { fd: descriptor, end: endForCaller(stream, running), destroy: () => stream });
}

/**
 * A real standard stream stays open after `end`, but says that it has finished, which is what `pipeline` waits for.
 * Here only the attempt that called `end` is told, since the pipes of others would take that for their own end.
 */
function endForCaller(stream: Writable, running: () => object | undefined): (...args: unknown[]) => Writable {
  const owners = new WeakMap<object, object | undefined>();
  stream.setMaxListeners(0).on("newListener", (_event, listener) => owners.set(listener, running()));
  const finish = (caller: object | undefined) => {
    for (const event of ["finish", "close", "end", "error"]) {
      for (const listener of stream.listeners(event) as Method[]) {
        if (owners.get(listener) !== caller) continue;
        // `pipeline` leaves its listeners behind, and they would pile up.
        stream.off(event, listener);
        if (event === "finish" || event === "close") listener.call(stream);
      }
    }
  };
  return (...args) => {
    const [chunk] = args;
    const done = args.at(-1);
    if (typeof chunk === "string" || chunk instanceof Uint8Array) stream.write(chunk);
    if (typeof done === "function") process.nextTick(done);
    process.nextTick(finish, running());
    return stream;
  };
}
