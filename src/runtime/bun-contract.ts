// Makes Bun load a contract's compiled code, and hides the ways in which our executable is not a plain runtime.
import Module from "node:module";
import { dirname } from "node:path";
import { type CompiledCode, facadeFor } from "./loading/compiled.ts";

export function loadCompiled(compiled: CompiledCode): void {
  requireBeforePlugins(compiled);
  const quoted = compiled.paths.map((path) => `^${path.replace(/[^\w/-]/g, "\\$&")}$`);
  const filter = new RegExp([String.raw`^(?!.*node_modules).*\.([cm]?ts|tsx)$`, ...quoted].join("|"));
  Bun.plugin({
    name: "compiled contract",
    setup(build) {
      build.onLoad({ filter }, ({ path }) => {
        const file = compiled.fileAt(path);
        if (!file) throw new Error(`${path} was not compiled`);
        return { loader: "js", contents: file.format === "module" ? file.code : facadeFor(path, file) };
      });
    },
  });
}

interface CommonJsModule extends NodeJS.Module {
  _compile(code: string, path: string): void;
}

const loader = Module as unknown as {
  new (path: string, parent: unknown): CommonJsModule;
  _resolveFilename(specifier: string, parent: unknown): string;
  _nodeModulePaths(folder: string): string[];
};

/** A plugin can give only ES modules, and Bun asks it before `require.extensions`. So CommonJS is loaded here. */
function requireBeforePlugins(compiled: CompiledCode): void {
  const original = Module.prototype.require;
  const loaded = new Map<string, CommonJsModule>();
  Module.prototype.require = function (this: NodeJS.Module, specifier: string) {
    const path = loader._resolveFilename(specifier, this);
    const file = compiled.fileAt(path);
    if (file?.format !== "commonjs") return original.call(this, specifier);
    const known = loaded.get(path);
    if (known) return known.exports;
    const module = new loader(path, this);
    Object.assign(module, { filename: path, paths: loader._nodeModulePaths(dirname(path)) });
    loaded.set(path, module);
    try {
      module._compile(file.code, path);
    } catch (error) {
      loaded.delete(path);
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
export function spawnSelfAsRuntime(): void {
  const self = process.execPath;
  const adapt = (options: SpawnOptions): SpawnOptions => {
    const [program = "", ...args] = options.cmd;
    if (!options.cmd.some((word) => String(word).includes(self)) || args[0] === "__host") return options;
    // Node would read no .env either.
    const cmd = program === self ? [self, "--env-file=", ...args] : options.cmd;
    return { ...options, cmd, env: { ...(options.env ?? process.env), BUN_BE_BUN: "1" } };
  };
  for (const name of ["spawn", "spawnSync"] as const) {
    const original = Bun[name];
    Bun[name] = (first, options) => original(adapt(Array.isArray(first) ? { ...options, cmd: first } : first));
  }
  process.execArgv = [];
}
