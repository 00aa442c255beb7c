import {
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  type Pair,
  parseDocument,
  type ScalarTag,
  type YAMLError,
  type YAMLMap,
} from "yaml";
import { ConfigError } from "./error.ts";
import { fenceFault } from "./fence.ts";
import { MIB, readTextFile, shortPath } from "./text-file.ts";
import { linkNodes, type NodeFault } from "./yaml-nodes.ts";

const MOST_FAULTS = 10;

export interface YamlFile {
  readonly value: unknown;
  /** "file:line" of the key or item at that path, or of the nearest one above it. */
  locate(path: readonly (string | number)[]): string;
}

export interface YamlOptions {
  /** "failsafe" leaves every value as the text that was typed, so that an id such as 007 or 1e5 stays itself. */
  schema: "failsafe" | "core";
  /** Tried before the schema's own. */
  tags?: ScalarTag[];
  maxBytes?: number;
}

export function readYamlFile(path: string, options: YamlOptions): YamlFile {
  return parseYaml(readTextFile(path, options.maxBytes), shortPath(path), options);
}

export function parseYaml(text: string, name: string, { schema, tags = [], maxBytes = MIB }: YamlOptions): YamlFile {
  const lineCounter = new LineCounter();
  const document = parseDocument(text, {
    schema,
    customTags: (standard) => [...tags, ...standard, "null"],
    merge: true,
    uniqueKeys: false,
    lineCounter,
    prettyErrors: false,
    logLevel: "error",
  });
  const faultAt = (offset: number, explainLine: (line: string) => string) => {
    const { line, col } = lineCounter.linePos(offset);
    return `${name}:${line}:${col}: ${explainLine(text.split("\n", line).at(-1) ?? "")}`;
  };
  const errors = [...document.errors, ...document.warnings].slice(0, MOST_FAULTS);
  // A fence may also parse, as one long text.
  const fence = (errors.length > 0 || !isMap(document.contents)) && fenceFault(text, name);
  if (fence) throw new ConfigError(fence);
  if (errors.length > 0)
    throw new ConfigError(...new Set(errors.map((error) => faultAt(error.pos[0], (line) => explain(error, line)))));

  const { faults, aliasedBytes } = linkNodes(document.contents);
  if (faults.length > 0) {
    throw new ConfigError(
      ...faults.slice(0, MOST_FAULTS).map((fault) => faultAt(fault.offset, (line) => explainNode(fault, line))),
    );
  }
  if (aliasedBytes > 2 * maxBytes) {
    const growth = aliasedBytes > 100 * text.length ? "more than 100 times, " : "";
    throw new ConfigError(`${name}: its aliases expand ${growth}past the limit of ${(2 * maxBytes) / MIB} MiB`);
  }
  let value: unknown;
  try {
    value = document.toJS({ maxAliasCount: -1 });
  } catch {
    throw new ConfigError(`${name}: a merge (<<) takes the alias of a map, or a list of such`);
  }

  const pairsOf = new Map<YAMLMap, Map<unknown, Pair>>();
  const pairIn = (map: YAMLMap, key: unknown) => {
    if (!pairsOf.has(map))
      pairsOf.set(map, new Map(map.items.map((pair) => [isScalar(pair.key) && pair.key.value, pair])));
    return pairsOf.get(map)?.get(key);
  };
  const locate = (keys: readonly (string | number)[]) => {
    let node: unknown = document.contents;
    let offset = 0;
    for (const key of keys) {
      const pair = isMap(node) ? pairIn(node, key) : undefined;
      node = isSeq(node) ? node.items[Number(key)] : pair?.value;
      const marker = pair?.key ?? node;
      if (isNode(marker) && marker.range) offset = marker.range[0];
    }
    return `${name}:${lineCounter.linePos(offset).line}`;
  };
  return { value, locate };
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function explainNode({ problem }: NodeFault, line: string): string {
  if (problem === "no anchor") return "an alias (*name) has no anchor; put a value that starts with * in quotes";
  if (problem === "inside its anchor") return "an alias (*name) stands inside its own anchor";
  return `${/^[\s-]*(\w+)\s*:/.exec(line)?.[1] ?? "this key"} is set twice; remove one of them`;
}

/** The parser's own messages may quote the source, and the source holds the API key. */
function explain(error: YAMLError, line: string): string {
  if (error.code === "TAB_AS_INDENT" || /^ *\t/.test(line)) return "this line is indented with a tab; use spaces";
  if (/[:-]\u00a0|^ *\u00a0/.test(line))
    return "this line has a no-break space, as text from a web page may; retype its spaces";
  if (error.code === "TAG_RESOLVE_FAILED")
    return "a tag (!name) is unknown here, or does not fit its value; put a value that starts with ! in quotes";
  if (error.code === "MULTIPLE_DOCS") return "a second document starts here; remove the --- line";
  if (/^\s*\w+[:=]\S/.test(line)) return "write `key: value`, with a colon and then a space";
  if (error.code === "BAD_DQ_ESCAPE") return "a backslash in double quotes starts an escape; use single quotes";
  if (error.code === "MISSING_CHAR") return "a closing quote, bracket or colon is missing here or above";
  return "this is not valid YAML; check the indentation, and put a value that holds punctuation in quotes";
}
