// The functions that compiled code calls. It reaches them through a global symbol, since it can import none of our files.
import { createRequire } from "node:module";
import { dirname } from "node:path";
import { builtIn } from "../built-in.ts";
import { NEEDS_ES_MODULE, STAND_IN_ENDING } from "./compiled.ts";

const KEY = "prime-agent.support";

export const COMMONJS_NAMES = ["require", "module", "exports", "__filename", "__dirname"] as const;

type Load = (name: string) => Promise<unknown>;

const support = {
  /**
   * These two replace tsc's helpers where esModuleInterop is off. `import * as x` is then the module itself, which may
   * be a function, and a default import is its `default`. Where it has none, tsc's output would get undefined, and
   * these give the module.
   */
  __importStar(exported: unknown): unknown {
    if (Object(exported) !== exported || hasDefault(exported)) return exported;
    const get = (target: object, key: PropertyKey) => (key === "default" ? target : Reflect.get(target, key));
    return new Proxy(exported as object, { get });
  },
  __importDefault: (exported: unknown): unknown => (hasDefault(exported) ? exported : { default: exported }),

  /** `import()` in CommonJS, which tsc may make a `require`. */
  requireOrImport(name: string, byRequire: Load | undefined, byImport: Load): Promise<unknown> {
    if (!byRequire) return byImport(name);
    return byRequire(name).catch((error) => {
      if (NEEDS_ES_MODULE.test(error?.message) || error?.code === "MODULE_NOT_FOUND") return byImport(name);
      throw error;
    });
  },

  /** For an ES module that was written as CommonJS. Nothing reads its `exports`. */
  commonJsNames(url: string): Record<(typeof COMMONJS_NAMES)[number], unknown> {
    const filename = builtIn<typeof import("node:url")>("node:url").fileURLToPath(url).replace(STAND_IN_ENDING, "");
    const require = createRequire(filename);
    const module = { id: filename, filename, path: dirname(filename), exports: {}, require };
    return { require, module, exports: module.exports, __filename: filename, __dirname: module.path };
  },
};

function hasDefault(exported: unknown): boolean {
  return !!Object(exported).__esModule || "default" in Object(exported);
}

/** Call it in each thread, before any compiled code runs there. */
export function installSupport(): void {
  Object.defineProperty(globalThis, Symbol.for(KEY), { value: support, configurable: true });
}

/** The expression by which compiled code names one of the functions. A contract may have its own `Symbol`. */
export function supportCode(name: keyof typeof support): string {
  return `globalThis[globalThis.Symbol.for("${KEY}")].${name}`;
}
