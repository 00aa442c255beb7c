import { dlopen } from "bun:ffi";
import type { WorkerOptions } from "node:worker_threads";
import { adaptSpawnsOfSelf, loadCompiled } from "./bun-contract.ts";
import { restartTuned } from "./bun-restart.ts";
import { JIT_RELUCTANCE_AT_START } from "./bun-tuning.ts";
import { fs } from "./fs.ts";
import { type CompiledCode, importEntry } from "./loading/compiled.ts";
import { fetchLoopbackDirectly } from "./loopback.ts";
import { peerUserOf } from "./peer.ts";
import type { Pipes, Runtime } from "./runtime.ts";
import { adaptWorkers } from "./threads.ts";

const { closeSync, write } = fs;

const O_CLOEXEC = 0x80000;
const O_NONBLOCK = 0x800;
const F_SETFL = 4;
const WNOHANG = 1;
const AF_UNIX = 1;
const SOCK_DGRAM = 2;

function openLibc() {
  const functions = {
    pipe2: { args: ["ptr", "i32"], returns: "i32" },
    fcntl: { args: ["i32", "i32", "i32"], returns: "i32" },
    waitpid: { args: ["i32", "usize", "i32"], returns: "i32" },
    socket: { args: ["i32", "i32", "i32"], returns: "i32" },
    getsockopt: { args: ["i32", "i32", "i32", "ptr", "ptr"], returns: "i32" },
    sendto: { args: ["i32", "ptr", "usize", "i32", "ptr", "u32"], returns: "i32" },
  };
  // musl's loader answers to any name that starts with "libc.", so this one serves both C libraries.
  return dlopen("libc.so.6", functions).symbols;
}

let opened: ReturnType<typeof openLibc> | undefined;
function libc() {
  opened ??= openLibc();
  return opened;
}

const pipes: Pipes = {
  open() {
    const ends = new Int32Array(2);
    if (libc().pipe2(ends, O_CLOEXEC) !== 0) throw new Error("cannot create a pipe: too many open files");
    return { readEnd: ends[0] as number, writeEnd: ends[1] as number };
  },
  async feed(writeEnd, text) {
    libc().fcntl(writeEnd, F_SETFL, O_NONBLOCK);
    const writer = Bun.file(writeEnd).writer();
    await Promise.allSettled([Promise.try(() => writer.write(text)), Promise.try(() => writer.end())]);
    closeSync(writeEnd);
  },
};

const standalone = /^(\/\$bunfs|B:[\\/]~BUN)/.test(import.meta.path);

const command = [process.execPath, ...(standalone ? [] : ["--no-install", "--no-env-file", Bun.main])];

/** In the executable, all code stands in one folder, and the build keeps this entry point's name. */
const THREAD_PRELOAD = standalone ? "bun-thread.js" : "../host/module/bun-thread.ts";

let contractCode: CompiledCode | undefined;

export const runtime: Runtime = {
  name: `Bun ${Bun.version}`,
  standalone,
  command,
  moduleHost: [...command, "__host"],
  pipes: process.platform === "linux" ? pipes : undefined,

  tune(args) {
    if (standalone && process.platform === "linux") restartTuned(args);
    Bun.unsafe.setJITPolicy(JIT_RELUCTANCE_AT_START);
  },
  onStarted: () => Bun.unsafe.setJITPolicy(1),

  // `new net.Socket({ fd })` never delivers data on Bun.
  read(descriptor, onData) {
    const reader = Bun.file(descriptor).stream().getReader();
    const next = () => reader.read().catch(() => ({ value: undefined }));
    const pump = async () => {
      for (let { value } = await next(); value; { value } = await next()) onData(value);
    };
    return { done: pump().finally(() => closeSync(descriptor)), cancel: () => void reader.cancel().catch(() => {}) };
  },

  async readChannel(descriptor, onData) {
    // There, the channel is a named pipe.
    if (process.platform === "win32") return { done: runtime.read(descriptor, onData).done, unref() {} };
    const { promise: done, resolve: close } = Promise.withResolvers<void>();
    const socket = await Bun.connect({
      fd: descriptor,
      socket: { data: (_socket, chunk) => onData(chunk), close: () => close() },
    });
    return { done, unref: () => socket.unref() };
  },

  missesWindowChanges: true,
  replacedPackages: [
    "undici",
    "node-fetch",
    "isomorphic-fetch",
    "@vercel/fetch",
    "ws",
    "utf-8-validate",
    "abort-controller",
  ],

  prepareForContract(compiled, threadData) {
    contractCode = compiled;
    if (compiled) loadCompiled(compiled);
    adaptSpawnsOfSelf({ standalone });
    adaptWorkers(threadData, (entry, options: WorkerOptions & { preload?: string | string[] }) => {
      const preload = [`${import.meta.dirname}/${THREAD_PRELOAD}`].concat(options.preload ?? []);
      return [entry, { ...options, preload }];
    });
    fetchLoopbackDirectly(() => ({ proxy: false }));
  },

  async importContract(path) {
    const exported = await importEntry(path, Bun.pathToFileURL(path), contractCode);
    return { exported, files: [...(contractCode?.paths ?? []), ...Object.keys(import.meta.require.cache)] };
  },

  writeStderr: (bytes) =>
    new Promise((resolve, reject) => write(2, bytes, (error, written) => (error ? reject(error) : resolve(written)))),

  collectZombie: (pid) => void libc().waitpid(pid, 0, WNOHANG),

  peerUser: (socket) => peerUserOf(socket, libc().getsockopt),

  async sendDatagram(address, text) {
    const target = Buffer.from(`\0\0${address.replace(/^@/, "\0")}`);
    target.writeUInt16LE(AF_UNIX);
    const data = Buffer.from(text);
    const socket = libc().socket(AF_UNIX, SOCK_DGRAM | O_CLOEXEC | O_NONBLOCK, 0);
    if (socket < 0) throw new Error("cannot create a datagram socket");
    const sent = libc().sendto(socket, data, data.length, 0, target, target.length);
    closeSync(socket);
    if (sent < 0) throw new Error(`cannot send to ${address}`);
  },
};
