// Loggers such as pino pass by process.stdout, and call fs.write or fs.writeSync with descriptor 1 or 2.
import module from "node:module";
import { fs } from "../../runtime/fs.ts";

type Write = (...args: unknown[]) => unknown;

export function captureDescriptorWrites(capture: (text: string) => boolean): void {
  /** The number of bytes that were taken, if they were. A call with a range or an encoding is left to the runtime. */
  const take = ([descriptor, data, ...rest]: unknown[]): number | undefined => {
    if (descriptor !== 1 && descriptor !== 2) return undefined;
    const isWhole = rest.every((more) => more == null || typeof more === "function" || /^utf-?8$/.test(String(more)));
    if (!isWhole || !(typeof data === "string" || data instanceof Uint8Array)) return undefined;
    return capture(typeof data === "string" ? data : Buffer.from(data).toString())
      ? Buffer.byteLength(data)
      : undefined;
  };

  const takingWhole = (original: unknown) =>
    new Proxy(original as Write, {
      apply: (write, _, args) => (take(args) === undefined ? write(...args) : undefined),
    });

  // Proxies keep what util.promisify reads from the originals.
  Object.assign(fs, {
    writeFileSync: takingWhole(fs.writeFileSync),
    appendFileSync: takingWhole(fs.appendFileSync),
    writeSync: new Proxy(fs.writeSync as Write, { apply: (write, _, args) => take(args) ?? write(...args) }),
    write: new Proxy(fs.write as Write, {
      apply(write, _, args) {
        const done = args.at(-1);
        const size = typeof done === "function" ? take(args) : undefined;
        // A logger holds its next lines until this call ends. At once, so that they are still this transaction's.
        return size === undefined ? write(...args) : queueMicrotask(() => done(null, size, args[1]));
      },
    }),
  });
  module.syncBuiltinESMExports();
}
