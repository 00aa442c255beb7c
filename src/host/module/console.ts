import type { Writable } from "node:stream";
import { writeAll } from "../../runtime/output.ts";

type Method = (...args: unknown[]) => unknown;

const PRINTING_METHODS =
  "assert count countReset debug dir dirxml error group groupCollapsed groupEnd info log table time timeEnd timeLog trace warn";

/**
 * Offers all console and standard output to `capture`. What it declines goes to the real descriptors. Everything is
 * made on first use, because loading the stream modules would cost a contract that never prints 2 MB.
 */
export function captureOutput(capture: (text: string) => boolean): void {
  for (const [name, descriptor] of Object.entries({ stdout: 1, stderr: 2 })) {
    const value = lazily(() => streamTo(descriptor, capture));
    // On Bun, anything but an assignment would build the original stream first. On Deno, an assignment may be refused.
    if (!Reflect.set(process, name, value)) Object.defineProperty(process, name, { value });
  }

  // The runtimes' own consoles write straight to the descriptors.
  let own: Record<string, Method> | undefined;
  for (const name of PRINTING_METHODS.split(" ")) {
    const forward: Method = (...args) => {
      const { Console } = process.getBuiltinModule("node:console");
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

function streamTo(descriptor: number, capture: (text: string) => boolean): Writable {
  const { Writable } = process.getBuiltinModule("node:stream");
  const stream = new Writable({
    decodeStrings: false,
    write(chunk: string | Buffer, _encoding, done) {
      if (!capture(String(chunk))) writeAll(descriptor, String(chunk));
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
