// The user's own Node, 18 or later. It runs a module contract's host, and never the agent.
import module, { createRequire } from "node:module";
import { Socket } from "node:net";
import { pathToFileURL } from "node:url";
import { requireCompiled, requireFindsSources } from "./loading/commonjs.ts";
import { type CompiledCode, importEntry } from "./loading/compiled.ts";
import { importHooks } from "./loading/hooks.ts";
import { installSupport } from "./loading/support.ts";
import { type HostRuntime, readSocket } from "./runtime.ts";

export function nodeRuntime(compiled: CompiledCode): HostRuntime {
  return {
    readChannel: async (fd, onData) => readSocket(new Socket({ fd, readable: true, writable: false }), onData),
    async importContract(path) {
      const exported = await importEntry(path, pathToFileURL(path), compiled);
      return { exported, files: [...new Set([...compiled.paths, ...Object.keys(createRequire(path).cache)])] };
    },
  };
}

/**
 * Makes this thread load the compiled code. Node 24 runs the hooks in step. From 18.19 they run on a thread of their
 * own, as the module at `url`, which is given `data`. An earlier Node has been given that URL on its command line.
 */
export function loadCompiled(compiled: CompiledCode, hooks: { url: string; data: unknown }): void {
  const inStep = Number.parseInt(process.versions.node, 10) >= 24;
  installSupport();
  requireCompiled(compiled, { canRequireModules: inStep });
  requireFindsSources(compiled);
  if (inStep) module.registerHooks(importHooks(compiled));
  else module.register?.(hooks.url, { data: hooks.data });
}
