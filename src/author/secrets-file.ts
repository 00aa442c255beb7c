import { placeOf } from "../config/encoding.ts";
import { ConfigError } from "../config/error.ts";
import { readTextFile, shortPath } from "../config/text-file.ts";

const BLANK = /[^\S\n]*(?:#.*)?(?:\n|$)/y;
const ASSIGNMENT =
  /[^\S\n]*(?:export +)?([A-Za-z_][\w.-]*)[^\S\n]*=[^\S\n]*(?:"((?:[^"\\]|\\.)*)"|'([^']*)'|(?!["'\s]|(?<=\s)#)(.*?)(?=\s+#|\s*$)|)/my;

/** Reads NAME=value lines. `util.parseEnv` is not used: it skips a line that it cannot read, without a word. */
export function readSecretsFile(path: string): Record<string, string> {
  const text = readTextFile(path);
  const secrets = new Map<string, string>();
  let offset = 0;
  const take = (pattern: RegExp) => {
    pattern.lastIndex = offset;
    const match = pattern.exec(text);
    if (match) offset = pattern.lastIndex;
    return match;
  };
  const fault = (what: string) => new ConfigError(`${shortPath(path)}:${placeOf(text, offset)}: ${what}`);
  while (offset < text.length) {
    if (take(BLANK)) continue;
    const [, name, double, single, bare] = take(ASSIGNMENT) ?? [];
    // The line is never quoted, since it holds a secret.
    if (!name) throw fault("expected NAME=value");
    if (secrets.has(name)) throw fault(`${name} is set twice`);
    if (!take(BLANK)) throw fault("a quote is not closed, or text follows the closing one");
    const unescaped = double?.replace(/\\([nr"\\])/g, (_, letter: string) => ({ n: "\n", r: "\r" })[letter] ?? letter);
    secrets.set(name, unescaped ?? single ?? bare ?? "");
  }
  return Object.fromEntries(secrets);
}
