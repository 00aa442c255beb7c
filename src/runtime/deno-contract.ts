// Makes Deno load a contract's compiled code, and hides other ways in which it is not Node.
import { existsSync, readFileSync } from "node:fs";
import module from "node:module";
import { fileURLToPath } from "node:url";
import { builtIn } from "./built-in.ts";
import { type CompiledCode, STAND_IN_ENDING } from "./loading/compiled.ts";
import { importingFacade } from "./loading/facades.ts";
import { importHooks, isRequire } from "./loading/hooks.ts";
import { installSupport } from "./loading/support.ts";
import { namesProxy, withLoopbackUnproxied } from "./loopback.ts";

export function loadCompiled(compiled: CompiledCode): void {
  installSupport();
  const hooks = importHooks(compiled);
  const sourceUrlOf = (url: string) => url.replace(STAND_IN_ENDING, "");
  module.registerHooks({
    resolve(specifier, context, next) {
      const resolved = hooks.resolve(sourceUrlOf(specifier), context, (name) => {
        const found = next(name, context);
        // Deno resolves a name to a file without looking whether it is there.
        if (found.url.startsWith("file:") && !existsSync(new URL(found.url)))
          throw new Error(`cannot find ${name}, which ${sourceUrlOf(context.parentURL ?? "the host")} imports`);
        return found;
      });
      const { url } = resolved;
      // Deno skips the load hook for a file that it finds on disk, so a compiled one is imported by another name.
      const standsIn = !isRequire(context) && url.startsWith("file:") && compiled.fileAt(fileURLToPath(url));
      return standsIn ? { url: `${url}.compiled.mjs`, shortCircuit: true } : resolved;
    },

    load(url, context, next) {
      // Once there is a load hook, Deno would run required JSON and native addons as JavaScript.
      if (url.endsWith(".node"))
        return { format: "commonjs", source: "process.dlopen(module, __filename);", shortCircuit: true };
      if (url.endsWith(".json") && isRequire(context))
        return { format: "json", source: readFileSync(new URL(url), "utf8"), shortCircuit: true };
      return hooks.load(sourceUrlOf(url), context, next);
    },
  });
}

interface SpawnRequest {
  readonly file: string;
  readonly envPairs?: readonly string[];
}

/** Keeps the loopback requests of each later fork from the proxy. */
export function adaptSpawnsOfSelf(): void {
  if (!namesProxy(process.env)) return;
  const { prototype } = builtIn<{ ChildProcess: { prototype: { spawn(request: SpawnRequest): unknown } } }>(
    "node:child_process",
  ).ChildProcess;
  const { spawn } = prototype;
  prototype.spawn = function (request) {
    if (request.file !== process.execPath || !request.envPairs) return spawn.call(this, request);
    const env = Object.fromEntries(request.envPairs.map((pair) => pair.split(/=(.*)/s, 2)));
    const envPairs = Object.entries(withLoopbackUnproxied(env)).map((pair) => pair.join("="));
    return spawn.call(this, { ...request, envPairs });
  };
}

/** The functions that the host replaces in order to capture a contract's output. */
const REPLACED_EXPORTS = new Map([
  ["fs", ["write", "writeSync", "writeFileSync", "appendFileSync"]],
  ["console", ["debug", "dir", "error", "info", "log", "table", "trace", "warn"]],
]);

/** Deno's `node:` modules export the original functions by name, whatever is done to them. Their facades do not. */
export function facadeUrlForBuiltIn(specifier: string, context: module.ResolveHookContext): string | undefined {
  const name = specifier.replace(/^node:/, "");
  const names = REPLACED_EXPORTS.get(name);
  if (!names || isRequire(context) || context.parentURL?.startsWith("data:")) return undefined;
  return `data:text/javascript,${encodeURIComponent(importingFacade(`node:${name}`, names))}`;
}
