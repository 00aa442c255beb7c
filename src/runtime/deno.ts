import module from "node:module";
import { Socket } from "node:net";
import { resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { adaptSpawnsOfSelf, facadeUrlForBuiltIn, loadCompiled } from "./deno-contract.ts";
import { type CompiledCode, importEntry, STAND_IN_ENDING } from "./loading/compiled.ts";
import { fetchLoopbackDirectly } from "./loopback.ts";
import { peerUserOf } from "./peer.ts";
import { type Runtime, readSocket, readStream } from "./runtime.ts";
import { adaptWorkers, type WorkerArguments } from "./threads.ts";

/** Template contracts import without file extensions, may be CommonJS, and bring their own node_modules. */
const FLAGS = [
  "--quiet",
  "--allow-all",
  "--no-lock",
  "--node-modules-dir=manual",
  "--sloppy-imports",
  "--unstable-detect-cjs",
];

const WNOHANG = 1;

const socketFor = (fd: number) => new Socket({ fd, readable: true, writable: false });

let contractCode: CompiledCode | undefined;
let directClient: unknown;

/** A client reads the proxy variables when it is made. */
function clientWithoutProxy(): unknown {
  const before = process.env.NO_PROXY;
  process.env.NO_PROXY = "0.0.0.0/0,::/0,localhost";
  try {
    return Deno.createHttpClient({});
  } finally {
    if (before === undefined) delete process.env.NO_PROXY;
    else process.env.NO_PROXY = before;
  }
}

/** Deno has no preload for a thread, so the thread's main module imports ours and then its own code. */
function withPreload(...[entry, options]: WorkerArguments): WorkerArguments {
  const preload = new URL("../host/module/deno-thread.ts", import.meta.url);
  const own = options.eval
    ? `globalThis.require = process.getBuiltinModule("node:module").createRequire(${JSON.stringify(resolve("[worker]"))});
      (0, eval)(${JSON.stringify(entry)});`
    : `await load(${JSON.stringify(entry instanceof URL ? entry : pathToFileURL(resolve(entry)))});`;
  // Deno would load a literal import beforehand, and so without our hooks.
  const main = `import { onLoaded } from ${JSON.stringify(preload)}; const load = (url) => import(url); ${own} onLoaded();`;
  return [new URL(`data:text/javascript,${encodeURIComponent(main)}`), { ...options, eval: false }];
}

export const runtime: Runtime = {
  name: `Deno ${Deno.version.deno}`,
  standalone: Deno.build.standalone,
  command: Deno.build.standalone
    ? [process.execPath]
    : [process.execPath, "run", ...FLAGS, new URL("../main.ts", import.meta.url).href],
  moduleHost: Deno.build.standalone
    ? [process.execPath, "__host"]
    : [process.execPath, "run", ...FLAGS, new URL("../host/module/deno-main.ts", import.meta.url).href],

  read: (descriptor, onData) => readStream(socketFor(descriptor), onData),
  readChannel: async (descriptor, onData) => readSocket(socketFor(descriptor), onData),

  replacedPackages: [],

  prepareForContract(compiled, threadData) {
    contractCode = compiled;
    if (compiled) loadCompiled(compiled);
    adaptSpawnsOfSelf();
    adaptWorkers(threadData, withPreload);
    fetchLoopbackDirectly(() => {
      directClient ??= clientWithoutProxy();
      return { client: directClient };
    });
  },

  async importContract(path) {
    const files = new Set<string>();
    // Not a named import: this file is bundled into the Bun executable too, and Bun has no such export.
    const hooks = module.registerHooks({
      resolve(specifier, context, resolve) {
        const facade = facadeUrlForBuiltIn(specifier, context);
        if (facade) return { url: facade, shortCircuit: true };
        const resolved = resolve(specifier, context);
        if (resolved.url.startsWith("file:")) files.add(fileURLToPath(resolved.url).replace(STAND_IN_ENDING, ""));
        return resolved;
      },
    });
    try {
      return {
        exported: await importEntry(path, pathToFileURL(path), contractCode),
        files: [...(contractCode?.paths ?? []), ...files],
      };
    } finally {
      hooks.deregister();
    }
  },

  // Deno's node:fs writes to a standard stream on the main thread, even when it is given a callback.
  writeStderr: (bytes) => Deno.stderr.write(bytes),

  collectZombie(pid) {
    const libc = Deno.dlopen("libc.so.6", { waitpid: { parameters: ["i32", "usize", "i32"], result: "i32" } });
    libc.symbols.waitpid(pid, 0n, WNOHANG);
    libc.close();
  },

  peerUser(socket) {
    const parameters = ["i32", "i32", "i32", "buffer", "buffer"];
    const libc = Deno.dlopen("libc.so.6", { getsockopt: { parameters, result: "i32" } });
    const user = peerUserOf(socket, libc.symbols.getsockopt);
    libc.close();
    return user;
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
