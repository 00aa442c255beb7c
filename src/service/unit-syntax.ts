// As much of systemd.syntax(7) as it takes to write our unit, and to read it back with its drop-ins.

/** One word: C escapes in double quotes, with systemd's own % doubled. */
export function quote(word: string): string {
  if (/^[\w@+=:,./-]+$/.test(word)) return word;
  const hex = (character: string) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return `"${word
    .replace(/["\\]/g, "\\$&")
    .replace(/\p{Cc}/gu, hex)
    .replaceAll("%", "%%")}"`;
}

const QUOTED = /"((?:[^"\\]|\\.)*)"|'([^']*)'/g;
const WORD = /(?:"(?:[^"\\]|\\.)*"|'[^']*'|\S)+/g;

export function wordsOf(value: string): string[] {
  const plain = (text: string) =>
    text.replace(/\\u([\da-f]{4})|\\(.)|%%/gi, (_, hex?: string, escaped = "%") =>
      hex ? String.fromCharCode(Number.parseInt(hex, 16)) : escaped,
    );
  return (value.match(WORD) ?? []).map((word) => plain(word.replace(QUOTED, "$1$2")));
}

/** The values of one key, in order. An empty one drops those before it. */
export function valuesOf(text: string, key: string): string[] {
  const lines = text.replace(/^\s*[#;].*/gm, "").replaceAll("\\\n", " ");
  const values = [...lines.matchAll(new RegExp(`^[ \\t]*${key}[ \\t]*=(.*)`, "gm"))].map(([, value = ""]) =>
    value.trim(),
  );
  return values.slice(values.lastIndexOf("") + 1);
}
