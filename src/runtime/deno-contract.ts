// Makes Deno load a contract's compiled code.
import { existsSync, readFileSync } from "node:fs";
import module from "node:module";
import { fileURLToPath } from "node:url";
import { type CompiledCode, STAND_IN_ENDING } from "./loading/compiled.ts";
import { importHooks } from "./loading/hooks.ts";

const isRequired = ({ conditions }: { conditions: Iterable<string> }) => [...conditions].includes("require");

export function loadCompiled(compiled: CompiledCode): void {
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
      const standsIn = !isRequired(context) && url.startsWith("file:") && compiled.fileAt(fileURLToPath(url));
      return standsIn ? { url: `${url}.compiled.mjs`, shortCircuit: true } : resolved;
    },

    load(url, context, next) {
      // Once there is a load hook, Deno would run required JSON and native addons as JavaScript.
      if (url.endsWith(".node"))
        return { format: "commonjs", source: "process.dlopen(module, __filename);", shortCircuit: true };
      if (url.endsWith(".json") && isRequired(context))
        return { format: "json", source: readFileSync(new URL(url), "utf8"), shortCircuit: true };
      return hooks.load(sourceUrlOf(url), context, next);
    },
  });
}
