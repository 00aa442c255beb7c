// What is installed on this machine, as the unit files tell it. Any user may read those.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import * as v from "valibot";
import { isKey, type Key } from "../config/settings.ts";
import { type Places, placesOf, UNIT_FOLDER } from "./places.ts";
import { valuesOf, wordsOf } from "./unit-syntax.ts";

const NOTE = v.object({
  chainId: v.optional(v.string()),
  contractId: v.optional(v.string()),
  streams: v.array(v.string()),
  /** The config that it was installed from. */
  source: v.string(),
});

/** What a unit says of its contract, for when the config is broken or closed to the user. */
export type Note = v.InferOutput<typeof NOTE>;
export const NOTE_KEY = "X-PrimeAgent";

export interface Service {
  readonly places: Places;
  readonly role: "agent" | "worker";
  readonly configPath: string | undefined;
  readonly context: string | undefined;
  readonly flags: Readonly<Partial<Record<Key, string>>>;
  readonly env: Readonly<Record<string, string>>;
  /** The data folder that it was installed with. */
  readonly dataDir: string;
  /** The first release wrote none. */
  readonly note: Note | undefined;
}

export function installedServices(): Service[] {
  return namesIn(UNIT_FOLDER).flatMap((file) => {
    const match = /^prime-agent(?:-(.+))?\.service$/.exec(file);
    return (match && readService(placesOf(match[1]))) ?? [];
  });
}

/** Undefined if it is not installed. A unit of the user's own making, which runs another program, does not count. */
export function readService(places: Places, unit = textOf(places.unitFile)): Service | undefined {
  if (!unit.includes(`ExecStart=${places.executable} `)) return undefined;
  const text = `${unit}\n${dropInsOf(places)}`;
  const words = wordsOf(valuesOf(text, "ExecStart").at(-1) ?? "").map((word) => word.replaceAll("$$", "$"));
  const { config: configPath, context, ...others } = flagsIn(words);
  const env = Object.fromEntries(Object.entries(environmentIn(text)).filter(([name]) => name.startsWith("AGENT_")));
  return {
    places,
    role: words[1] === "worker" ? "worker" : "agent",
    configPath,
    context: context ?? env.AGENT_CONTEXT,
    flags: Object.fromEntries(Object.entries(others).filter(([key]) => isKey(key))),
    env: { ...env, STATE_DIRECTORY: places.state },
    dataDir: valuesOf(unit, "ReadWritePaths").flatMap(wordsOf)[0] ?? places.state,
    note: noteIn(unit),
  };
}

/** The text of the operator's own changes to the unit. */
export function dropInsOf({ unitFile }: Places): string {
  const names = namesIn(`${unitFile}.d`).filter((name) => name.endsWith(".conf"));
  return names.map((name) => textOf(join(`${unitFile}.d`, name))).join("\n");
}

function flagsIn(words: readonly string[]): Record<string, string> {
  const pairs = words.flatMap((word, at) => {
    const [, name, inline] = /^--([\w-]+)(?:=(.*))?$/s.exec(word) ?? [];
    const next = words[at + 1] ?? "--";
    return name ? [[name.replaceAll("-", "_"), inline ?? (next.startsWith("--") ? "true" : next)]] : [];
  });
  return Object.fromEntries(pairs);
}

export function environmentIn(text: string): Record<string, string> {
  const fromFiles = valuesOf(text, "EnvironmentFile")
    .flatMap((path) => textOf(path.replace(/^-/, "")).split("\n"))
    .map((line) => line.trim().replace(/\s*=\s*(["']?)(.*)\1$/, "=$2"));
  const assignments = [...valuesOf(text, "Environment").flatMap(wordsOf), ...fromFiles];
  const pairs = assignments.map((assignment) => /^(\w+)=(.*)$/s.exec(assignment)?.slice(1));
  return Object.fromEntries(pairs.filter((pair) => pair !== undefined));
}

function noteIn(unit: string): Note | undefined {
  try {
    return v.parse(NOTE, JSON.parse(valuesOf(unit, NOTE_KEY).flatMap(wordsOf)[0] ?? ""));
  } catch {
    return undefined;
  }
}

function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder).sort();
  } catch {
    return [];
  }
}

function textOf(path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch {
    return "";
  }
}
