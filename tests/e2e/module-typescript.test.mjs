import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { setUp } from "../support/agent.mjs";
import { PROGRAMS, project } from "../support/typescript-programs.mjs";

async function started(t, options) {
  const running = await setUp(t, options);
  await running.agent.says(/"started"/);
  return running;
}

async function resultOf(t, files) {
  const { result, error, logs } = await (await started(t, { files })).prime.ask({ amount: 5 });
  assert.equal(error, "", logs);
  return result;
}

const esm = (name, manifest, source) => ({
  [`node_modules/${name}/package.json`]: JSON.stringify({ name, type: "module", ...manifest }),
  [`node_modules/${name}/index.js`]: source,
});

/** Node cannot see the names that `tools` exports, as it cannot see lodash's. */
const COMMONJS_PACKAGES = {
  "node_modules/tools/index.js": "module.exports = (() => ({ one: 1, two: 2, three: 3, four: 4 }))();",
  "node_modules/compiled/index.js":
    'Object.defineProperty(exports, "__esModule", { value: true }); exports.default = 16;',
};
const USING_COMMONJS = `import { one } from "tools"; import * as tools from "tools"; import n from "compiled";
  import { four } from "./again";
  export default async () => {
    const { three } = await import("tools");
    return { data: one + tools.two + three + four + n + (await import("compiled")).default };
  };`;
const AGAIN = 'export { four } from "tools";';

const MAIN_GUARD = 'if (require.main === module) throw new Error("run as a program");';

/** `tsc && node` cannot run these. Each gives 42. */
const BEYOND_TSC = {
  "top-level await in an imported file, under CommonJS": project(
    {},
    'import { n } from "./n"; export default () => ({ data: n + require("./one.json") + (__dirname.endsWith("src") ? 0 : 1) });',
    { "src/n.ts": "export const n: number = await Promise.resolve(41);", "src/one.json": "1" },
  ),
  ...Object.fromEntries(
    Object.entries({
      "top-level await": [{}, "await 0;"],
      "target ES2022 and no module": [{ target: "ES2022", module: undefined }, ""],
    }).map(([name, [options, start]]) => [
      `imports of CommonJS packages, with ${name}`,
      project(options, start + USING_COMMONJS, { ...COMMONJS_PACKAGES, "src/again.ts": AGAIN }),
    ]),
  ),
  "require.main beside top-level await": project(
    {},
    `${MAIN_GUARD} const data = await 42; export default () => ({ data });`,
  ),
  "require.main as esnext": project({ module: "esnext" }, `${MAIN_GUARD} export default () => ({ data: 42 });`),
  ...Object.fromEntries(
    ["const require = 2", "const module = 2", "const exports = 2", "const { __dirname } = { __dirname: 2 }"].map(
      (declaration) => [
        `a top-level ${declaration}`,
        project(
          {},
          `import { n } from "./n"; ${declaration}; export default () => ({ data: n + ${/\w+(?=\W+=|:)/.exec(declaration)} });`,
          {
            "src/n.ts": "export const n = 40;",
          },
        ),
      ],
    ),
  ),
  "module.exports inside a statement, as esnext": project(
    { module: "esnext" },
    'if (typeof module !== "undefined") module.exports = () => ({ data: 42 as number });',
  ),
  "a function named require": project(
    {},
    `import { n } from "./n"; function require(holds: boolean) { if (!holds) throw new Error("refused"); }
    export default () => { require(n > 0); return { data: n }; };`,
    { "src/n.ts": "export const n = 42;" },
  ),
  ...Object.fromEntries(
    ["commonjs", "nodenext"].map((module) => [
      `default imports of CommonJS TypeScript that Node would not find, as ${module}`,
      project(
        { module },
        'export default async () => ({ data: (await import("./a.mjs")).n + (await import("./b.mjs")).n + (await import("./one")).default });',
        {
          "src/a.mts": 'import one from "./one"; import { ten } from "./ten"; export const n = one + ten;',
          "src/b.mjs": 'import thirty from "./thirty.ts"; export const n = thirty;',
          "src/one.ts": "export default 1;",
          "src/ten.ts": "module.exports = { ten: 10 };",
          "src/thirty.ts": "export default 30;",
        },
      ),
    ]),
  ),
  "a default import by import(), with no tsconfig.json": {
    "process.ts": 'export default async () => ({ data: (await import("./n")).default });',
    "n.ts": "export default 42;",
  },
  "a JavaScript module that imports TypeScript, with no tsconfig.json": {
    "process.js": 'import n, { m } from "./n.ts"; export default () => ({ data: n + m });',
    "n.ts": "export default 40 as number; export const m = 2;",
  },
  "an .mts file between two CommonJS files": project(
    {},
    'import { n } from "./between.mjs"; export default () => ({ data: n });',
    { "src/between.mts": 'import m from "./m.js"; export const n = m;', "src/m.ts": "export default 42 as number;" },
  ),
  "a JavaScript module between two TypeScript files": project(
    {},
    'import { n } from "./between.js"; export default () => ({ data: n });',
    { "src/between.js": 'import m from "./m.ts"; export const n = m;', "src/m.ts": "export default 42 as number;" },
  ),
  "CommonJS JavaScript that TypeScript cannot parse, under allowJs": project(
    { allowJs: true },
    'import { n } from "./old"; export default () => ({ data: n });',
    { "src/old.js": "exports.n = 052;" },
  ),
  "for-of over a Set for ES5, without downlevelIteration": project(
    { target: "ES5" },
    "let data = 0; for (const n of new Set([40, 2])) data += n; export default () => ({ data });",
  ),
  "import.meta under CommonJS": project({}, "export default () => ({ data: import.meta.url && 42 });"),
  ...Object.fromEntries(
    ["commonjs", "esnext"].map((module) => [
      `path aliases, folders, .js for .ts and JSON, as ${module}`,
      project(
        { module, baseUrl: ".", paths: { "@lib/*": ["src/lib/*"] } },
        `import { a } from "@lib/a"; import { b } from "./lib"; import { c } from "./lib/c.js"; import { d } from "src/d.ts";
        import json, { e } from "./e.json"; import { f } from "./f.cjs";
        export default async () => ({ data: a + b + c + d + e + json.e + f + (await import("@lib/a")).a });`,
        {
          "src/lib/a.ts": "export const a: number = 1;",
          "src/lib/index.ts": "export const b: number = 2;",
          "src/lib/c.ts": "export const c: number = 3;",
          "src/lib/c.js": 'throw new Error("stale output");',
          "src/d.ts": "export const d: number = 4;",
          "src/e.json": '{"e": 10}',
          "src/f.cjs": "exports.f = 11;",
        },
      ),
    ]),
  ),
  "a path alias that only gives a package its types": project(
    { paths: { n: ["./src/n.d.ts"] } },
    'import { n } from "n"; export default () => ({ data: n });',
    { "src/n.d.ts": "export const n: number;", "node_modules/n/index.js": "exports.n = 42;" },
  ),
  "a package that is for import only": project(
    {},
    'import n from "n"; export default () => ({ data: n });',
    esm("n", { exports: { import: "./index.js" } }, "export default 42;"),
  ),
  "a package with top-level await": project(
    {},
    'import n from "n"; export default () => ({ data: n });',
    esm("n", { main: "index.js" }, "export default await 42;"),
  ),
  "import() of a package with top-level await": project(
    {},
    'export default async () => ({ data: (await import("n")).default });',
    esm("n", { main: "index.js" }, "export default await 42;"),
  ),
  "a computed import of a file that tsconfig.json leaves out": {
    ...project({}, 'const name = "../extra/n"; export default async () => ({ data: (await import(name)).n });'),
    "extra/n.ts": "class A { n = 42 }\nclass B extends A { n!: number }\nexport const { n } = new B();",
  },
  "type errors, and a broken file that nothing imports": project(
    { strict: true, noEmitOnError: true },
    "const n: string = 42; export default () => ({ data: n });",
    { "src/draft.ts": "let = = 1;" },
  ),
  "a JavaScript module that imports TypeScript": {
    "tsconfig.json": '{"compilerOptions": {"module": "commonjs", "paths": {"@/*": ["./lib/*"]}}}',
    "process.js": 'import n from "@/n"; export default () => ({ data: n });',
    "lib/n.ts": "export default 42 as number;",
  },
  "CommonJS JavaScript that requires TypeScript": {
    "tsconfig.json": '{"compilerOptions": {"module": "esnext"}}',
    "process.js": 'const { n } = require("./n.ts"); module.exports = () => ({ data: n });',
    "n.ts": "export const n: number = 42;",
  },
  "top-level await with no tsconfig.json": {
    "process.ts": 'import { n } from "./n"; const m = await n; export default () => ({ data: m });',
    "n.ts": "enum N { Value = 42 }\nexport const n = N.Value;",
  },
  "a worker thread in TypeScript": project(
    {},
    `import { Worker } from "node:worker_threads";
    export default () => new Promise((done) => new Worker(__dirname + "/work.ts").on("message", (data) => done({ data })));`,
    {
      "src/work.ts": `import { parentPort } from "node:worker_threads";
      class A { n = 42 }\nclass B extends A { n!: number }\nparentPort!.postMessage(new B().n);`,
    },
  ),
  "a fork in TypeScript": project(
    {},
    `import { fork } from "node:child_process";
    export default () => new Promise((done) => fork(__dirname + "/child.ts").on("message", (data) => done({ data })));`,
    { "src/child.ts": "const n: number = 42; process.send!(n, () => process.disconnect());" },
  ),
};

describe("a TypeScript contract", { concurrency: 2 }, () => {
  for (const [name, { files, expected }] of Object.entries(PROGRAMS)) {
    test(`follows tsc in ${name}`, async (t) => assert.deepEqual(await resultOf(t, files), expected));
  }

  for (const [name, files] of Object.entries(BEYOND_TSC)) {
    test(`loads with ${name}`, async (t) => assert.equal(await resultOf(t, files), 42));
  }

  for (const module of ["commonjs", "esnext"]) {
    test(`has its source lines in stack traces, as ${module}`, async (t) => {
      const files = project(
        { module },
        'interface A {\n}\nimport { pay } from "./pay";\nexport default () => {\n  pay();\n};',
        {
          "src/pay.ts":
            'type B = {\n  b: 1;\n};\n\nenum C { D }\nexport function pay() {\n  throw new Error("no " + C.D);\n}',
        },
      );
      const { error, logs } = await (await started(t, { files })).prime.ask();
      assert.equal(error, "no 0");
      assert.match(logs, /^Error: no 0\n +at .*src\/pay\.ts:7:\d+\)?\n +at .*src\/process\.ts:5:\d+\)?\n$/);
    });
  }

  test("stops the start on a syntax error, and names its place", async (t) => {
    const { agent } = await setUp(t, { files: project({}, 'import "./bad";', { "src/bad.ts": "\nconst = 1;" }) });
    assert.equal(await agent.exited, 78);
    assert.match(agent.stderr, /cannot be loaded.*src\/bad\.ts:2:7/);
  });

  test("draws a warning when tsconfig.json extends a file that is missing", async (t) => {
    const files = { "tsconfig.json": '{"extends": "@gone/base"}', "process.ts": "export default () => ({ data: 1 });" };
    const { agent } = await started(t, { files });
    assert.match(agent.stderr, /"warn".*@gone\/base.*may differ from tsc/);
  });

  test("draws a warning that names the cause when it cannot be CommonJS, as tsconfig.json asks", async (t) => {
    const files = project({}, 'import "./n"; export default () => ({ data: 1 });', {
      "src/n.ts": "export {}; await 0;",
    });
    const { agent } = await started(t, { files });
    assert.match(agent.stderr, /"warn".*src\/n\.ts uses a top-level await.*ES modules/);
  });

  test("imports CommonJS packages on Node, with top-level await and no tsconfig.json", async (t) => {
    const files = { "process.ts": `await 0; ${USING_COMMONJS}`, "again.ts": AGAIN, ...COMMONJS_PACKAGES };
    const { prime } = await started(t, { files, settings: { contract_runtime: process.env.TEST_NODE ?? "node" } });
    assert.equal((await prime.ask()).result, 42);
  });

  test("stays CommonJS when only types come from a file with top-level await", async (t) => {
    const source = 'import { N } from "./n"; export default () => ({ data: (typeof exports.default) as N });';
    const files = project({}, source, { "src/n.ts": "export type N = string; await 0;" });
    assert.equal(await resultOf(t, files), "function");
  });

  test("is restarted with the code that it started with, and compiled outside contract_memory_mb", async (t) => {
    const files = project({ emitDecoratorMetadata: true }, 'export default () => ({ data: [process.pid, "old"] });');
    const { prime, folder, agent } = await started(t, { files, settings: { contract_memory_mb: 160 } });
    const [pid] = (await prime.ask()).result;
    folder.write("src/process.ts", 'export default () => ({ data: [process.pid, "new"] });');
    process.kill(pid, "SIGKILL");
    await agent.says(/restarting it/);
    assert.equal((await prime.ask()).result[1], "old");
    agent.child.kill("SIGHUP");
    await agent.says(/reloaded/);
    assert.equal((await prime.ask()).result[1], "new");
  });
});
