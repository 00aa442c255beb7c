import { isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, type ScalarTag, type YAMLError } from "yaml";
import { ConfigError } from "./error.ts";
import { readTextFile, shortPath } from "./text-file.ts";

const MAX_ALIAS_EXPANSIONS = 100;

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

export function readYamlFile(path: string, { schema, tags = [], maxBytes }: YamlOptions): YamlFile {
  const name = shortPath(path);
  const text = readTextFile(path, maxBytes);
  const lineCounter = new LineCounter();
  const document = parseDocument(text, {
    schema,
    customTags: (standard) => [...tags, ...standard, "null"],
    merge: true,
    lineCounter,
    prettyErrors: false,
    logLevel: "error",
  });
  const faults = [...document.errors, ...document.warnings].map((error) => {
    const { line, col } = lineCounter.linePos(error.pos[0]);
    return `${name}:${line}:${col}: ${explain(error, text.split("\n", line).at(-1) ?? "")}`;
  });
  if (faults.length > 0) throw new ConfigError(...new Set(faults.slice(0, 10)));

  let value: unknown;
  try {
    value = document.toJS({ maxAliasCount: MAX_ALIAS_EXPANSIONS });
  } catch {
    throw new ConfigError(
      `${name}: an alias (*name) has no anchor, or aliases expand more than ${MAX_ALIAS_EXPANSIONS} times; ` +
        "put a value that starts with * in quotes",
    );
  }

  const locate = (keys: readonly (string | number)[]) => {
    let node: unknown = document.contents;
    let offset = 0;
    for (const key of keys) {
      const pair = isMap(node) ? node.items.find((item) => isScalar(item.key) && item.key.value === key) : undefined;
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

/** The parser's own messages may quote the source, and the source holds the API key. */
function explain(error: YAMLError, line: string): string {
  const key = /^[\s-]*(\w+)\s*:/.exec(line)?.[1];
  if (error.code === "TAB_AS_INDENT" || /^ *\t/.test(line)) return "this line is indented with a tab; use spaces";
  if (/[:-]\u00a0|^ *\u00a0/.test(line))
    return "this line has a no-break space, as text from a web page may; retype its spaces";
  if (error.code === "DUPLICATE_KEY") return `${key ?? "this key"} is set twice; remove one of them`;
  if (error.code === "TAG_RESOLVE_FAILED")
    return "a tag (!name) is unknown here, or does not fit its value; put a value that starts with ! in quotes";
  if (error.code === "MULTIPLE_DOCS") return "a second document starts here; remove the --- line";
  if (/^\s*\w+[:=]\S/.test(line)) return "write `key: value`, with a colon and then a space";
  if (error.code === "BAD_DQ_ESCAPE") return "a backslash in double quotes starts an escape; use single quotes";
  if (error.code === "MISSING_CHAR") return "a closing quote, bracket or colon is missing here or above";
  return "this is not valid YAML; check the indentation, and put a value that holds punctuation in quotes";
}
