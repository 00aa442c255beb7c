// The few runtime globals that the adapters use. Declared here because the full Bun and Deno types contradict each other.

interface SpawnOptions {
  cmd: string[];
  env?: NodeJS.ProcessEnv;
}

type Spawn = (command: string[] | SpawnOptions, options?: Omit<SpawnOptions, "cmd">) => unknown;

declare const Bun: {
  version: string;
  main: string;
  unsafe: { setJITPolicy(scale: number): void };
  pathToFileURL(path: string): URL;
  spawn: Spawn;
  spawnSync: Spawn;
  plugin(plugin: {
    name: string;
    setup(build: {
      onLoad(which: { filter: RegExp; namespace?: string }, load: (file: { path: string }) => object): void;
    }): void;
  }): void;
  connect(options: {
    fd: number;
    socket: { data(socket: unknown, chunk: Uint8Array): void; close(): void };
  }): Promise<{ unref(): void }>;
  file(descriptor: number): {
    stream(): ReadableStream<Uint8Array>;
    writer(): { write(text: string): number | Promise<number>; end(): number | Promise<number> };
  };
};

interface ImportMeta {
  path: string;
  require: { cache: object };
}

declare module "bun:ffi" {
  export function ptr(bytes: Uint8Array): number;
  export function dlopen<Name extends string>(
    library: string,
    functions: Record<Name, { args: string[]; returns: string }>,
  ): { symbols: Record<Name, (...args: (number | ArrayBufferView)[]) => number> };
}

declare const Deno: {
  version: { deno: string };
  build: { standalone: boolean };
  createHttpClient(options: object): unknown;
  stderr: { write(bytes: Uint8Array): Promise<number> };
  dlopen<Name extends string>(
    library: string,
    functions: Record<Name, { parameters: string[]; result: string }>,
  ): { symbols: Record<Name, (...args: (number | bigint | ArrayBufferView)[]) => number>; close(): void };
  listenDatagram(options: { transport: "unixpacket"; path: string }): {
    send(data: Uint8Array, address: { transport: "unixpacket"; path: string }): Promise<number>;
    close(): void;
  };
};

// Both runtimes have these; TypeScript's library does not describe them yet.
interface JSON {
  rawJSON(text: string): unknown;
  parse(text: string, reviver: (key: string, value: unknown, context: { source?: string }) => unknown): unknown;
}

// Files embedded with `import … with { type: "text" }`.
declare module "*.py" {
  const text: string;
  export default text;
}
declare module "*.yaml" {
  const text: string;
  export default text;
}
declare module "*.html" {
  const text: string;
  export default text;
}
declare module "*.css" {
  const text: string;
  export default text;
}
declare module "*.sh" {
  const text: string;
  export default text;
}
