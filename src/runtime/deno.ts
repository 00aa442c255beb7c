import { Socket } from "node:net";
import { type Runtime, readStream } from "./runtime.ts";

/** Template contracts import without file extensions, may be CommonJS, and bring their own node_modules. */
const FLAGS = [
  "--quiet",
  "--allow-all",
  "--no-lock",
  "--node-modules-dir=manual",
  "--sloppy-imports",
  "--unstable-detect-cjs",
];

export const runtime: Runtime = {
  name: `Deno ${Deno.version.deno}`,
  standalone: Deno.build.standalone,
  self: Deno.build.standalone ? [process.execPath] : [process.execPath, "run", ...FLAGS, Deno.mainModule],

  read: (descriptor, onData) => readStream(new Socket({ fd: descriptor, readable: true, writable: false }), onData),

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
