import module from "node:module";
import { Socket } from "node:net";
import { fileURLToPath, pathToFileURL } from "node:url";
import { type Runtime, readSocket, readStream } from "./runtime.ts";

/** Template contracts import without file extensions, may be CommonJS, and bring their own node_modules. */
const FLAGS = [
  "--quiet",
  "--allow-all",
  "--no-lock",
  "--node-modules-dir=manual",
  "--sloppy-imports",
  "--unstable-detect-cjs",
];

const socketFor = (fd: number) => new Socket({ fd, readable: true, writable: false });

export const runtime: Runtime = {
  name: `Deno ${Deno.version.deno}`,
  standalone: Deno.build.standalone,
  moduleHost: Deno.build.standalone
    ? [process.execPath, "__host"]
    : [process.execPath, "run", ...FLAGS, new URL("host/module/deno-main.ts", Deno.mainModule).href],

  read: (descriptor, onData) => readStream(socketFor(descriptor), onData),
  readChannel: async (descriptor, onData) => readSocket(socketFor(descriptor), onData),

  async importContract(path) {
    const files = new Set<string>();
    // Not a named import: this file is bundled into the Bun executable too, and Bun has no such export.
    const hooks = module.registerHooks({
      resolve(specifier, context, resolve) {
        const resolved = resolve(specifier, context);
        if (resolved.url.startsWith("file:")) files.add(fileURLToPath(resolved.url));
        return resolved;
      },
    });
    try {
      return { exported: await import(pathToFileURL(path).href), files: [...files] };
    } finally {
      hooks.deregister();
    }
  },

  async sendDatagram(address, text) {
    // Deno can only send from a bound socket. An abstract address leaves no file behind.
    const socket = Deno.listenDatagram({ transport: "unixpacket", path: `\0prime-agent-${crypto.randomUUID()}` });
    try {
      await socket.send(Buffer.from(text), { transport: "unixpacket", path: address.replace(/^@/, "\0") });
    } finally {
      socket.close();
    }
  },
};
