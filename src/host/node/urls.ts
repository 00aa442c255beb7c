// Node takes hooks and preloads only as modules. These are data: URLs, so that no file has to be written or kept.

/** A module that runs the bundled `loader.ts`, as `loader`, and then the given code. `source` is that bundle's text. */
function moduleUrl(source: string, code: string): string {
  const text = `import module from "node:module";
const source = ${JSON.stringify(source)};
const loader = (0, eval)(source)(module.createRequire(process.execPath), (url) => import(url));
${code}
//# sourceURL=prime-agent:preload`;
  return `data:text/javascript;base64,${Buffer.from(text).toString("base64")}`;
}

export function hooksUrl(source: string): string {
  return moduleUrl(source, "export const { initialize, resolve, load } = loader.hooks;");
}

export function preloadUrl(source: string, compilation: unknown): string {
  return moduleUrl(source, `loader.prepareChild(source, ${JSON.stringify(compilation)});`);
}
