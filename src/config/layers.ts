import { existsSync } from "node:fs";
import { dirname, extname, resolve } from "node:path";
import { ConfigError } from "./error.ts";
import { nearMiss } from "./near-miss.ts";
import { isGivenDescriptor } from "./pipes.ts";
import { isKey, KEYS, type Key } from "./settings.ts";
import { shortPath } from "./text-file.ts";
import { isRecord, readYamlFile, type YamlFile } from "./yaml-file.ts";

/** Where the settings of one run come from. */
export interface Sources {
  /** The config file, when the user named one. */
  readonly path?: string | undefined;
  readonly context?: string | undefined;
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly flags: Readonly<Partial<Record<Key, string>>>;
  /** Reads the files as if they stood in this folder. */
  readonly folder?: string;
  /** Where config.yaml is looked for, if not in the working folder. */
  readonly workingFolder?: string;
}

/** One value as it was typed. */
export interface Entry {
  readonly typed: unknown;
  /** Such as "config.yaml:7", "AGENT_NUM_WORKERS" or "--num-workers". */
  readonly origin: string;
  /** What a relative path in it starts from. */
  readonly base: string;
}

export type Layer = Map<Key, Entry>;

export interface Findings {
  readonly faults: string[];
  readonly warnings: string[];
}

export const flagName = (key: string) => key.replaceAll("_", "-");

/** Reads every layer, weakest first: the file, its .local twin, contexts, variables, flags. */
export function readLayers(sources: Sources, findings: Findings, readFile = readYamlFile) {
  const named = sources.path ?? (sources.env.AGENT_CONFIG || undefined);
  const path = resolve(sources.workingFolder ?? "", named ?? "config.yaml");
  const folder = sources.folder ?? (isGivenDescriptor(path) ? resolve(sources.workingFolder ?? "") : dirname(path));
  const localPath = `${path.slice(0, path.length - extname(path).length)}.local${extname(path)}`;
  const paths = [...(named || existsSync(path) ? [path] : []), ...(existsSync(localPath) ? [localPath] : [])];
  const files = paths.map((file) => readFile(file, { schema: "failsafe" }));

  const layers = files.map((file) => fileLayer(file, [], file.value, folder, findings));
  const contexts = files.flatMap((file) =>
    Object.entries(contextsOf(file, findings)).map(([name, value]) => ({
      name,
      layer: fileLayer(file, ["contexts", name], value, folder, findings),
    })),
  );
  const context = sources.context ?? (sources.env.AGENT_CONTEXT || undefined);
  const applied = contexts.filter(({ name }) => context && `${context}.`.startsWith(`${name}.`));
  if (context && !applied.some(({ name }) => name === context)) {
    const namesOf = (some: typeof contexts) => [...new Set(some.map(({ name }) => name))].join(", ");
    const missing = `${shortPath(path)}: there is no context "${context}" under contexts`;
    if (applied.length === 0) throw new ConfigError(`${missing} (it has: ${namesOf(contexts) || "none"})`);
    findings.warnings.push(`${missing}, so only ${namesOf(applied)} is applied`);
  }
  layers.push(...applied.sort((a, b) => a.name.length - b.name.length).map(({ layer }) => layer));
  layers.push(variableLayer(sources.env, folder, findings), flagLayer(sources.flags));
  return { path, folder, context, files: paths, layers };
}

function contextsOf(file: YamlFile, { faults }: Findings): Record<string, unknown> {
  const contexts = (isRecord(file.value) && file.value.contexts) || {};
  if (isRecord(contexts)) return contexts;
  faults.push(`${file.locate(["contexts"])}: contexts must map each name to its settings`);
  return {};
}

function fileLayer(file: YamlFile, at: string[], value: unknown, base: string, findings: Findings): Layer {
  const layer: Layer = new Map();
  if (isBlank(value)) return layer;
  if (!isRecord(value)) {
    findings.faults.push(`${file.locate(at)}: expected settings, one \`key: value\` on each line`);
    return layer;
  }
  for (const [name, typed] of Object.entries(value)) {
    const origin = file.locate([...at, name]);
    if (isKey(name)) {
      if (!isBlank(typed)) layer.set(name, { typed, origin, base });
    } else if (name !== "contexts" || at.length > 0) {
      // Only the first word is shown: a mistyped line can put its value, which may be the API key, in the key.
      const word = /[\w-]*/.exec(name.trim())?.[0] ?? "";
      const meant = nearMiss(word, at.length > 0 ? KEYS : [...KEYS, "contexts"]);
      if (meant === word) findings.faults.push(`${origin}: ${word} has a stray character before its colon; retype it`);
      else if (meant) findings.faults.push(`${origin}: ${word} is not a setting; did you mean ${meant}?`);
      else findings.warnings.push(`${origin}: ${word || "this key"} is not a setting, and is ignored`);
    }
  }
  return layer;
}

function variableLayer(env: Sources["env"], base: string, { faults }: Findings): Layer {
  const layer: Layer = new Map();
  for (const [origin, text] of Object.entries(env)) {
    if (!origin.startsWith("AGENT_") || origin === "AGENT_CONFIG" || origin === "AGENT_CONTEXT" || isBlank(text))
      continue;
    const name = origin.slice("AGENT_".length).toLowerCase();
    if (isKey(name)) {
      layer.set(name, { typed: listOrText(name, text as string), origin, base });
      continue;
    }
    // Build servers set AGENT_NAME and the like, so an unrelated variable is passed over in silence.
    const meant = nearMiss(name, KEYS);
    if (meant) faults.push(`${origin}: this is not a setting; did you mean AGENT_${meant.toUpperCase()}?`);
  }
  return layer;
}

function flagLayer(flags: Sources["flags"]): Layer {
  const layer: Layer = new Map();
  for (const key of KEYS) {
    const text = flags[key];
    if (text) layer.set(key, { typed: listOrText(key, text), origin: `--${flagName(key)}`, base: process.cwd() });
  }
  return layer;
}

/** Outside a file, the settings that take a list take it as JSON. */
function listOrText(key: Key, text: string): unknown {
  if (key !== "servers" && key !== "contract" && key !== "order_by") return text;
  try {
    const list: unknown = JSON.parse(text);
    if (Array.isArray(list)) return list;
  } catch {
    // Not JSON, so it is a path or addresses.
  }
  return key === "servers" ? text.split(",") : text;
}

function isBlank(typed: unknown): boolean {
  return typed === null || typed === undefined || (typeof typed === "string" && typed.trim() === "");
}
