// What "#embedded" is when we run from source. The build calls these functions, and puts their values in the executable.
import { readdirSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import type { NodeHost } from "./messages.ts";

export async function nodeHost(): Promise<NodeHost> {
  const { bundle } = await import("./bundle.ts");
  const pathOf = (name: string) => fileURLToPath(new URL(`../node/${name}`, import.meta.url));
  return { host: bundle(pathOf("main.ts")), loader: bundle(pathOf("loader.ts")) };
}

/** TypeScript's declarations of the language's own globals, by file name. */
export async function libraries(): Promise<Record<string, string>> {
  const folder = dirname(createRequire(import.meta.url).resolve("typescript-js"));
  const names = readdirSync(folder).filter((name) => /^lib\.(es|decorators)(?!.*\.full\.).*\.d\.ts$/.test(name));
  const withoutComments = (name: string) => readFileSync(join(folder, name), "utf8").replace(/\/\*[\s\S]*?\*\//g, "");
  return Object.fromEntries(names.map((name) => [name, withoutComments(name)]));
}
