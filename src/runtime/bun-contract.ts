// Makes Bun load a contract's compiled code, and hides the ways in which our executable is not a plain runtime.
import Module from "node:module";
import { dirname } from "node:path";
import type { CompiledCode } from "./loading/compiled.ts";
import { requiringFacade } from "./loading/facades.ts";
import { installSupport } from "./loading/support.ts";
import { withLoopbackUnproxied } from "./loopback.ts";

export function loadCompiled(compiled: CompiledCode): void {
  installSupport();
  requireBeforePlugins(compiled);
  const load = (path: string) => {
    const file = compiled.fileAt(path);
    if (!file) throw new Error(`${path} was not compiled`);
    return { loader: "js", contents: file.format === "module" ? file.code : requiringFacade(path, file.exports) };
  };
  Bun.plugin({
    name: "compiled contract",
    setup(build) {
      build.onLoad({ filter: filterFor(compiled.paths) }, ({ path }) => load(path));
      // On Windows, Bun takes the first and the last drive letter for a plugin's namespace, and cuts it off the path.
      for (const namespace of process.platform === "win32" ? "AZaz" : "") {
        const drive = `${namespace}:`;
        const paths = compiled.paths.filter((path) => path.startsWith(drive)).map((path) => path.slice(drive.length));
        build.onLoad({ filter: filterFor(paths), namespace }, ({ path }) => load(drive + path));
      }
    },
  });
}

/** Matches these files, and any TypeScript outside a package. */
function filterFor(paths: readonly string[]): RegExp {
  const quoted = paths.map((path) => `^${path.replace(/[^\w/-]/g, "\\$&")}$`);
  return new RegExp([String.raw`^(?!.*node_modules).*\.([cm]?ts|tsx)$`, ...quoted].join("|"));
}

interface CommonJsModule extends NodeJS.Module {
  _compile(code: string, path: string): void;
}

const loader = Module as unknown as {
  new (path: string, parent: unknown): CommonJsModule;
  _cache: Record<string, NodeJS.Module | undefined>;
  _resolveFilename(specifier: string, parent: unknown): string;
  _nodeModulePaths(folder: string): string[];
};

/** A plugin can give only ES modules, and Bun asks it before `require.extensions`. So CommonJS is loaded here. */
function requireBeforePlugins(compiled: CompiledCode): void {
  const original = Module.prototype.require;
  Module.prototype.require = function (this: NodeJS.Module, specifier: string) {
    const path = loader._resolveFilename(specifier, this);
    const file = compiled.fileAt(path);
    if (file?.format !== "commonjs") return original.call(this, specifier);
    const known = loader._cache[path];
    if (known) return known.exports;
    const module = new loader(path, this);
    Object.assign(module, { filename: path, paths: loader._nodeModulePaths(dirname(path)) });
    loader._cache[path] = module;
    try {
      module._compile(file.code, path);
    } catch (error) {
      delete loader._cache[path];
      throw error;
    }
    module.loaded = true;
    return module.exports;
  };
}

/**
 * `fork`, or any command that names `process.execPath`, starts this executable again, and is to get a runtime and not
 * another agent. BUN_BE_BUN does that. Only those commands get it, so that the contract does not see it.
 */
export function adaptSpawnsOfSelf({ standalone }: { standalone: boolean }): void {
  const self = process.execPath;
  const adapt = (options: SpawnOptions): SpawnOptions => {
    const [program = "", ...args] = options.cmd;
    if (!options.cmd.some((word) => String(word).includes(self)) || args[0] === "__host") return options;
    const env = withLoopbackUnproxied(options.env ?? process.env);
    if (!standalone) return { ...options, env };
    // Node would read no .env either.
    const cmd = program === self ? [self, "--env-file=", ...args] : options.cmd;
    return { ...options, cmd, env: { ...env, BUN_BE_BUN: "1" } };
  };
  for (const name of ["spawn", "spawnSync"] as const) {
    const original = Bun[name];
    Bun[name] = (first, options) => original(adapt(Array.isArray(first) ? { ...options, cmd: first } : first));
  }
  if (standalone) process.execArgv = [];
}
