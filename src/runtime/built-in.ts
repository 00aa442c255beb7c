import { createRequire } from "node:module";

/** Loads a `node:` module at the moment of need. Node has `process.getBuiltinModule` only from 20.16. */
export function builtIn<Exports>(name: `node:${string}`): Exports {
  return (process.getBuiltinModule?.(name) ?? createRequire(process.execPath)(name)) as Exports;
}
