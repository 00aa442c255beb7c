// TypeScript programs whose answer depends on how they are compiled. The system tests hold each `expected` to
// `tsc && node`, and the end-to-end tests hold the agent to it. The payload is {"amount": 5}.

/** A template's layout. With no `source`, the contract is one of the `files`. */
export function project(options, source, files = {}) {
  const compilerOptions = { target: "ES2020", module: "commonjs", outDir: "dist", rootDir: "src", ...options };
  return {
    "package.json": '{"name": "contract"}',
    "tsconfig.json": JSON.stringify({ compilerOptions, include: ["src"] }),
    ...(source && { "src/process.ts": source }),
    ...files,
  };
}

const giving = (expression) =>
  `export async function processTransaction(tx: string) { return { data: ${expression} }; }`;

const FIELDS = `class Model { constructor(fields: object) { Object.assign(this, fields); } }
class Transfer extends Model { amount!: number; }
${giving("new Transfer(JSON.parse(tx).payload)")}`;

const CALLABLE = {
  "node_modules/double/package.json": '{"name": "double"}',
  "node_modules/double/index.js": "module.exports = (n) => 2 * n;",
  "node_modules/double/index.d.ts":
    "declare function double(n: number): number; declare namespace double {} export = double;",
};

const IMPORT_ONLY = {
  "node_modules/money/package.json": JSON.stringify({
    name: "money",
    type: "module",
    types: "index.d.ts",
    exports: { types: "./index.d.ts", import: "./index.js" },
  }),
  "node_modules/money/index.js": "export const zero = 0;",
  "node_modules/money/index.d.ts": "export interface Money { n: number }",
};

const ES5 = { target: "ES5", lib: ["ES2020"] };

export const PROGRAMS = {
  "class fields before ES2022": { files: project({}, FIELDS), expected: { amount: 5 } },
  "class fields from ES2022": { files: project({ target: "ES2022" }, FIELDS), expected: {} },
  "a chain of extends, with comments": {
    files: {
      ...project({}, FIELDS),
      "tsconfig.json": '{ // ours\n"extends": "./base", "include": ["src"], }',
      "base.json": '{"extends": "@org/tsconfig/node.json", "compilerOptions": {"target": "ES2022", "outDir": "dist"}}',
      "node_modules/@org/tsconfig/node.json":
        '{"compilerOptions": {"module": "commonjs", "useDefineForClassFields": false}}',
    },
    expected: { amount: 5 },
  },
  "decorator metadata, of imported types too": {
    files: project(
      { experimentalDecorators: true, emitDecoratorMetadata: true, strict: true },
      `import { Account, Id, Kind, Shape, Tags } from "./types";
      const seen: Record<string, string> = {};
      (Reflect as any).metadata = (_: string, type: Function) => (_: object, name: string) => { seen[name] = type.name; };
      function field(_target: object, _name: string) {}
      class Transfer {
        @field from!: Account; @field id!: Id; @field kind!: Kind; @field shape!: Shape; @field tags!: Tags;
        @field at!: Date; @field memo!: string | null; @field by!: Map<string, number>;
      }
      ${giving("seen")}`,
      {
        "src/types.ts": `export class Account {}\nexport type Id = string;\nexport enum Kind { A }
          export interface Shape { n: number }\nexport type Tags = readonly string[];`,
      },
    ),
    expected: {
      from: "Account",
      id: "String",
      kind: "Number",
      shape: "Object",
      tags: "Array",
      at: "Date",
      memo: "Object",
      by: "Map",
    },
  },
  "standard decorators": {
    files: project(
      { target: "ES2022" },
      `const twice = (method: () => number, _: unknown) => () => 2 * method();
      class Fee { @twice of() { return 4; } }\n${giving("new Fee().of()")}`,
    ),
    expected: 8,
  },
  ...Object.fromEntries(
    Object.entries({ CommonJS: {}, "ES modules": { "package.json": '{"type": "module"}' } }).map(([name, files]) => [
      `re-exported types, enums and const enums, as ${name}`,
      {
        files: project(
          { module: "nodenext" },
          `import { Fee, fee, Rate, Side } from "./lib/index.js"; import { Code } from "codes";
          const charged: Fee = fee(Rate.High);\n${giving("[charged, Side[Side.Sell], Code.Ok, Limit.Most]")}`,
          {
            "src/lib/index.ts": 'export { Fee, fee, Rate, Side } from "./fee.js";',
            "src/lib/fee.ts": `export interface Fee { n: number }\nexport const fee = (n: number): Fee => ({ n });
              export const enum Rate { High = 3 }\nexport enum Side { Buy, Sell }`,
            "src/limits.d.ts": "declare const enum Limit { Most = 9 }",
            "node_modules/codes/package.json": '{"name": "codes", "types": "index.d.ts"}',
            "node_modules/codes/index.d.ts": "export declare const enum Code { Ok = 200 }",
            ...files,
          },
        ),
        expected: [{ n: 3 }, "Sell", 200, 9],
      },
    ]),
  ),
  "the order of CommonJS imports": {
    files: project({}, `(globalThis as any).FEE = 2;\nimport { fee } from "./settings";\n${giving("fee")}`, {
      "src/settings.ts": 'export const fee = (globalThis as any).FEE ?? "unset";',
    }),
    expected: 2,
  },
  "a cycle of CommonJS imports": {
    files: project(
      {},
      `export const early = 1;\nimport { seen } from "./other";\nexport const late = 2;\n${giving("seen")}`,
      {
        "src/other.ts": 'import { early, late } from "./process"; export const seen = [early, typeof late];',
      },
    ),
    expected: [1, "undefined"],
  },
  "a namespace import that is called, without esModuleInterop": {
    files: project(
      {},
      `import * as double from "double"; import same = require("double");\n${giving("double(same(1))")}`,
      CALLABLE,
    ),
    expected: 4,
  },
  "a default import, with esModuleInterop": {
    files: project({ esModuleInterop: true }, `import double from "double";\n${giving("double(3)")}`, CALLABLE),
    expected: 6,
  },
  "an ES module and CommonJS that share state": {
    files: project(
      { module: "nodenext" },
      `import { count } from "./count.js"; count();\n${giving('[(await import("./other.mjs")).seen, count()]')}`,
      {
        "src/count.ts": "let n = 0; export const count = () => ++n;",
        "src/other.mts": 'import { count } from "./count.js"; export const seen = count();',
      },
    ),
    expected: [2, 3],
  },
  "imports of types from ES modules, which leave a program CommonJS": {
    files: project(
      {},
      `import { Money } from "money"; import { type Money as Same } from "money"; export { Money } from "money";
      declare const require: any, module: any;
      (globalThis as any).FEE = 2;\nimport { fee } from "./settings";
      if (require.main === module) throw new Error("run as a program");
      const due: Money & Same = { n: fee };\n${giving("due")}`,
      { "src/settings.ts": 'export const fee = (globalThis as any).FEE ?? "unset";', ...IMPORT_ONLY },
    ),
    expected: { n: 2 },
  },
  "the default of CommonJS that import() loads": {
    files: project({}, giving('(await import("./fee")).default'), { "src/fee.ts": "export default 3;" }),
    expected: 3,
  },
  "the default of CommonJS that an ES module loads, under nodenext": {
    files: project(
      { module: "nodenext" },
      giving('[(await import("./fee.js")).default.default, (await import("./other.mjs")).seen]'),
      {
        "src/fee.ts": "export default 3;",
        "src/other.mts": 'import fee from "./fee.js"; export const seen = fee.default;',
      },
    ),
    expected: [3, 3],
  },
  "CommonJS JavaScript under allowJs": {
    files: project({ allowJs: true, strict: true }, `import { describe } from "./helper";\n${giving("describe()")}`, {
      "src/helper.js": `class Model { constructor() { this.amount = 5; } }
        class Transfer extends Model { amount; }
        function isStrict() { return this === undefined; }
        module.exports = { describe: () => [new Transfer(), isStrict()] };`,
    }),
    expected: [{ amount: 5 }, true],
  },
  "a JavaScript contract with imports, under allowJs": {
    files: project({ allowJs: true }, undefined, {
      "src/process.js": `globalThis.FEE = 2;\nimport { fee } from "./settings";
        export const processTransaction = () => ({ data: fee });`,
      "src/settings.ts": 'export const fee = (globalThis as any).FEE ?? "unset";',
    }),
    expected: 2,
  },
  "the globals of @types packages": {
    files: project(
      { experimentalDecorators: true, emitDecoratorMetadata: true },
      `let seen = "";
      (Reflect as any).metadata = (_: string, type: Function) => () => { seen = type.name; };
      class Transfer { @((..._: unknown[]) => {}) id!: AccountId }\n${giving("[seen, Limit.Most]")}`,
      { "node_modules/@types/bank/index.d.ts": "type AccountId = string; declare const enum Limit { Most = 9 }" },
    ),
    expected: ["String", 9],
  },
  "const enums of packages whose types are not in their exports, or that have no code": {
    files: project(
      {},
      `import { Code } from "codes"; import { Side } from "./sides"; import * as own from "./own";
      ${giving("[Code.Ok, Side.Sell, Object.keys(own)]")}`,
      {
        "src/sides.ts": 'export { Side } from "sides";',
        "src/own.ts": "export const enum Rate { High } export const fee = 1;",
        "node_modules/codes/package.json": '{"name": "codes", "types": "types/all.d.ts", "exports": "./index.js"}',
        "node_modules/codes/index.js": "",
        "node_modules/codes/types/all.d.ts": "export declare const enum Code { Ok = 200 }",
        "node_modules/sides/index.d.ts": "export declare const enum Side { Buy, Sell }",
      },
    ),
    expected: [200, 1, ["fee"]],
  },
  "a module that is deleted from require.cache": {
    files: project(
      {},
      `declare const require: any;
      const [first, same] = [require("./rates"), require("./rates")];
      delete require.cache[require.resolve("./rates")];\n${giving('[first.load, same.load, require("./rates").load]')}`,
      {
        "src/rates.ts":
          "const all = globalThis as any; export const load: number = (all.loads = (all.loads ?? 0) + 1);",
      },
    ),
    expected: [1, 1, 2],
  },
  ...Object.fromEntries(
    [false, true].map((downlevelIteration) => [
      `for-of for ES5, ${downlevelIteration ? "with" : "without"} downlevelIteration`,
      {
        files: project(
          { ...ES5, downlevelIteration },
          `let steps = 0; for (const _ of "a\\ud83d\\ude00") steps++;\n${giving("steps")}`,
        ),
        expected: downlevelIteration ? 2 : 3,
      },
    ]),
  ),
};
