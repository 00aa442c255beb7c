import { Console } from "node:console";
import { Writable } from "node:stream";

/** Offers all console and standard output to `capture`. What it declines goes where it would have gone. */
export function captureOutput(capture: (text: string) => boolean): void {
  const methods = Object.keys(console).filter((name) => /^[a-z]/.test(name)) as (keyof typeof console)[];
  let captured: Record<string, unknown> | undefined;
  const sink = () =>
    new Writable({
      decodeStrings: false,
      write(text, _encoding, done) {
        process.stderr.write(text);
        done();
      },
    });
  for (const name of methods) {
    if (typeof console[name] !== "function" || !Object.hasOwn(Console.prototype, name)) continue;
    const forward = (...args: unknown[]) => {
      captured ??= new Console({ stdout: sink(), colorMode: false }) as unknown as Record<string, unknown>;
      (captured[name] as (...args: unknown[]) => void)(...args);
    };
    Object.assign(console, { [name]: forward });
  }

  for (const stream of [process.stdout, process.stderr]) {
    const write = stream.write.bind(stream) as (...args: unknown[]) => boolean;
    stream.write = (chunk: string | Uint8Array, ...rest: unknown[]) => {
      if (!capture(typeof chunk === "string" ? chunk : Buffer.from(chunk).toString())) return write(chunk, ...rest);
      const done = rest.at(-1);
      if (typeof done === "function") queueMicrotask(done as () => void);
      return true;
    };
  }
}
