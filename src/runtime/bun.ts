import { dlopen } from "bun:ffi";
import { closeSync } from "node:fs";
import type { Pipes, Runtime } from "./runtime.ts";

const O_CLOEXEC = 0x80000;
const O_NONBLOCK = 0x800;
const F_SETFL = 4;
const AF_UNIX = 1;
const SOCK_DGRAM = 2;

function openLibc() {
  const functions = {
    pipe2: { args: ["ptr", "i32"], returns: "i32" },
    fcntl: { args: ["i32", "i32", "i32"], returns: "i32" },
    socket: { args: ["i32", "i32", "i32"], returns: "i32" },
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

const standalone = /^(\/\$bunfs|B:[\\/]~BUN)/.test(Bun.main);

export const runtime: Runtime = {
  name: `Bun ${Bun.version}`,
  standalone,
  moduleHost: [process.execPath, ...(standalone ? [] : ["--no-install", "--no-env-file", Bun.main]), "__host"],
  pipes: process.platform === "linux" ? pipes : undefined,

  // Unlike Bun.gc, this keeps compiled code.
  collectGarbage: async () => (await import("bun:jsc")).fullGC(),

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

  async importContract(path) {
    // So that `child_process.fork`, which starts this executable again, gets a runtime and not another agent.
    if (standalone) process.env.BUN_BE_BUN = "1";
    const exported: unknown = await import(Bun.pathToFileURL(path).href);
    return { exported, files: Object.keys(import.meta.require.cache) };
  },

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
