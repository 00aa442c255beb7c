// Reads tsconfig.json, and fills in what the project's own `tsc` would assume.
import { dirname, resolve } from "node:path";
import ts from "typescript-js";
import { TYPESCRIPT_FILE } from "../../runtime/loading/compiled.ts";
import type { Alias } from "./messages.ts";
import { manifestFor } from "./packages.ts";

const { ModuleKind, ScriptTarget } = ts;

/** Complaints that change nothing in the output: an option or a value of another version, and no listed files. */
const HARMLESS_CODES = [5023, 5025, 6046, 18002, 18003];

export interface Tsconfig {
  /** Undefined if there is no such file, and the options are our own. */
  readonly path: string | undefined;
  readonly options: ts.CompilerOptions;
  /** The files that belong with the entry. */
  readonly fileNames: readonly string[];
  readonly aliases: readonly Alias[];
  readonly warnings: readonly string[];
}

export function readTsconfig(path: string | undefined, entry: string): Tsconfig {
  if (!path) {
    const options = { target: ScriptTarget.ES2022, module: ModuleKind.Node16, types: [], preserveConstEnums: true };
    return { path, options: withDefaults(options, entry), fileNames: [], aliases: [], warnings: [] };
  }
  const lists = ({ fileNames }: ts.ParsedCommandLine) => fileNames.some((name) => resolve(name) === entry);
  const top = parse(path);
  const referenced = () => (top.projectReferences ?? []).map(ts.resolveProjectReferencePath).filter(ts.sys.fileExists);
  const config = lists(top) ? top : (referenced().map(parse).find(lists) ?? top);
  // JavaScript that is loaded as it stands reads a const enum as an object.
  const forEntry = { preserveConstEnums: !TYPESCRIPT_FILE.test(entry) };
  const faults = ts.getConfigFileParsingDiagnostics(config).filter(({ code }) => !HARMLESS_CODES.includes(code));
  return {
    path,
    options: withDefaults({ ...forEntry, ...config.options }, path),
    fileNames: lists(config) ? config.fileNames : config.fileNames.filter((name) => name.endsWith(".d.ts")),
    aliases: aliasesOf(config.options, dirname(path)),
    warnings: faults
      .slice(0, 5)
      .map(
        (fault) => `${describe(fault, path)} The contract is compiled without that part, so it may differ from tsc.`,
      ),
  };
}

function parse(path: string): ts.ParsedCommandLine {
  return ts.getParsedCommandLineOfConfigFile(path, undefined, {
    ...ts.sys,
    onUnRecoverableConfigFileDiagnostic(fault) {
      throw new Error(describe(fault, path));
    },
  }) as ts.ParsedCommandLine;
}

export function describe({ file, start = 0, messageText }: ts.Diagnostic, path: string): string {
  const at = file?.getLineAndCharacterOfPosition(start);
  const place = file && at ? `${file.fileName}:${at.line + 1}:${at.character + 1}` : path;
  return `${place}: ${ts.flattenDiagnosticMessageText(messageText, " ")}`;
}

export function isNodeModuleKind(kind: ts.ModuleKind | undefined): boolean {
  return kind !== undefined && kind >= ModuleKind.Node16 && kind <= ModuleKind.NodeNext;
}

/** TypeScript 6 changed the defaults. A project that does not ask for 6 or later gets those of 5. */
function withDefaults(given: ts.CompilerOptions, path: string): ts.CompilerOptions {
  const { dependencies, devDependencies } = manifestFor(path);
  const range = String(devDependencies?.typescript ?? dependencies?.typescript);
  const isRecent = range === "latest" || Number(/\d+/.exec(range)?.[0]) >= 6;
  const followsNode = isNodeModuleKind(given.module);
  // The default of TypeScript 5 is ES5, whose classes cannot extend native ones. ES2021 treats fields as ES5 does.
  const target = given.target ?? (isRecent || followsNode ? ScriptTarget.ES2022 : ScriptTarget.ES2021);
  const isOld = !isRecent && (given.target ?? 0) < ScriptTarget.ES2015;
  const strict = given.strict ?? isRecent;
  return {
    ...given,
    // Later targets differ only in leaving decorators and `using` as they are, which Node cannot run.
    target: Math.min(target, ScriptTarget.ES2022),
    module: given.module ?? (isOld ? ModuleKind.CommonJS : ModuleKind.ESNext),
    esModuleInterop: given.esModuleInterop ?? (isRecent || followsNode || given.module === ModuleKind.Preserve),
    types: given.types ?? (isRecent ? [] : ["*"]),
    strict,
    alwaysStrict: given.alwaysStrict ?? strict,
  };
}

function aliasesOf({ paths = {}, baseUrl, pathsBasePath }: ts.CompilerOptions, folder: string): Alias[] {
  const base = baseUrl ?? String(pathsBasePath ?? folder);
  const fixedLength = (pattern: string) => (pattern.includes("*") ? pattern.indexOf("*") : Number.MAX_SAFE_INTEGER);
  return Object.entries(paths)
    .sort(([one], [other]) => fixedLength(other) - fixedLength(one))
    .concat(baseUrl ? [["*", ["*"]]] : [])
    .map(([pattern, places]) => [pattern, places.map((place) => resolve(base, place))]);
}
