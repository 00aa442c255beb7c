// A facade is an ES module that stands for a CommonJS one, since an ES module's names must be known before it runs.
import type { CommonJsExports } from "./compiled.ts";

/** For a file that `require` has to load: compiled code, or JSON. */
export function requiringFacade(path: string, exports: CommonJsExports | undefined): string {
  const quoted = JSON.stringify(path);
  return `import { createRequire } from "node:module";
const all = createRequire(${quoted})(${quoted});
${exportsOfAll(exports ?? { names: [], isWholeDefault: false })}`;
}

/** For a file that the runtime can import, but in which it may not find all of these names. */
export function importingFacade(url: string, names: readonly string[]): string {
  const quoted = JSON.stringify(url);
  return `import * as found from ${quoted}; export * from ${quoted};
const all = found.default;
${exportsOfAll({ names, isWholeDefault: false })}`;
}

function exportsOfAll({ names, isWholeDefault }: CommonJsExports): string {
  const named = names
    .filter((name) => name !== "default")
    .map((name) => JSON.stringify(name))
    .map((name, index) => `const e${index} = all?.[${name}]; export { e${index} as ${name} };`);
  const byDefault = isWholeDefault ? "all" : 'all?.__esModule && "default" in all ? all.default : all';
  return [`export default ${byDefault};`, ...named].join("\n");
}
