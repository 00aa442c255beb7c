import type { ArgsDef } from "citty";
import { flag } from "../config/kinds.ts";
import { flagName, type Sources } from "../config/layers.ts";
import { nearMiss } from "../config/near-miss.ts";
import { isKey, KEYS, type Key, SETTINGS } from "../config/settings.ts";
import { placesOfConfig, SERVICE_NAME } from "../service/places.ts";
import { UsageError } from "./invocation.ts";

function splitFlag(word: string): { name: string | undefined; inline: string | undefined } {
  const [, name, inline] = /^--?([a-z][\w-]*)(?:=(.*))?$/is.exec(word) ?? [];
  return { name, inline };
}

function takeValue(name: string, words: string[]): string {
  const value = words.shift();
  if (value === undefined || value.startsWith("--")) throw new UsageError(`--${name} needs a value`);
  return value;
}

/** Takes out the flags that every command has, wherever they stand: --config, --context, --name, and one for each setting. */
export function takeSources(
  argv: readonly string[],
  env: Sources["env"],
): { sources: Sources; name: string | undefined; rest: string[] } {
  const words = [...argv];
  const rest: string[] = [];
  const flags: Partial<Record<Key, string>> = {};
  let path: string | undefined;
  let service: string | undefined;
  let context: string | undefined;
  for (let word = words.shift(); word !== undefined; word = words.shift()) {
    const { name = "", inline } = splitFlag(word);
    const key = name.replaceAll("-", "_");
    const negated = key.replace(/^no_/, "");
    if (word === "--") rest.push(word, ...words.splice(0));
    else if (name === "config" || name === "c") path = inline ?? takeValue("config", words);
    else if (name === "context") context = inline ?? takeValue(name, words);
    else if (name === "name") service = inline ?? takeValue(name, words);
    else if (key === "api_key") {
      throw new UsageError("other users can see a flag; give the key in the config, --api-key-file or AGENT_API_KEY");
    } else if (isKey(negated) && SETTINGS[negated].kind === flag) {
      const hasWord = typeof flag.read(words[0], String) === "boolean";
      flags[negated] = negated !== key ? "false" : (inline ?? (hasWord ? takeValue(name, words) : "true"));
    } else if (isKey(key)) flags[key] = inline ?? takeValue(name, words);
    else rest.push(word);
  }
  if (service !== undefined && !SERVICE_NAME.test(service))
    throw new UsageError("--name takes up to 19 lower-case letters, digits, hyphens and underscores");
  // An installed config means the service's journal, also to a command that systemd did not start.
  const stateDir = placesOfConfig(path ?? env.AGENT_CONFIG ?? "config.yaml")?.state;
  return {
    sources: { path, context, flags, env: stateDir ? { STATE_DIRECTORY: stateDir, ...env } : env },
    name: service,
    rest,
  };
}

/** Refuses what citty would pass over in silence, and collects repeated flags, of which it keeps only the last. */
export function checkArguments(argv: readonly string[], declared: ArgsDef): Map<string, string[]> {
  const words = [...argv];
  const values = new Map<string, string[]>();
  const positionals: string[] = [];
  for (let word = words.shift(); word !== undefined; word = words.shift()) {
    if (word === "--") positionals.push(...words.splice(0));
    else if (word === "-" || !word.startsWith("-")) positionals.push(word);
    else {
      const { name = "", inline } = word.startsWith("--") ? splitFlag(word) : {};
      const type = Object.hasOwn(declared, name) ? declared[name]?.type : undefined;
      if (!type || type === "positional") {
        const meant = nearMiss(word.split("=")[0] ?? "", [
          ...Object.keys(declared),
          "config",
          "context",
          "name",
          ...KEYS.map(flagName),
        ]);
        throw new UsageError(`unknown flag ${word.split("=")[0]}${meant ? `; did you mean --${meant}?` : ""}`);
      }
      values.set(name, [...(values.get(name) ?? []), type === "boolean" ? "true" : (inline ?? takeValue(name, words))]);
    }
  }
  const most = Object.values(declared).filter(({ type }) => type === "positional").length;
  if (positionals.length > most) throw new UsageError(`unexpected argument ${JSON.stringify(positionals[most])}`);
  return values;
}
