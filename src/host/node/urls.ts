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

/** The global symbol under which a thread keeps its module hooks. */
export const HOOKS_KEY = "prime-agent.hooks";

/** For hooks that Node runs on a thread of their own. Without `compilation`, `module.register` has to give it. */
export function hooksUrl(source: string, compilation?: unknown): string {
  const start = compilation ? `initialize(${JSON.stringify(compilation)});` : "";
  return moduleUrl(source, `export const { initialize, resolve, load } = loader.hooks; ${start}`);
}

/** For hooks that Node runs on the main thread. This imports nothing, since Node 18.0 cannot from a data: URL. */
export const MAIN_THREAD_HOOKS_URL = `data:text/javascript,${encodeURIComponent(
  `export const [resolve, load] = ["resolve", "load"].map((hook) => (name, context, next) =>
    (globalThis[Symbol.for("${HOOKS_KEY}")]?.[hook] ?? next)(name, context, next));`,
)}`;

export function preloadUrl(source: string, compilation: unknown): string {
  return moduleUrl(source, `loader.prepareChild(source, ${JSON.stringify(compilation)});`);
}
