import { blockThread } from "./block-thread.ts";
import { codeOf } from "./errors.ts";
import { fs } from "./fs.ts";

// Taken now, since the host of a module contract replaces it.
const { writeSync } = fs;

/** Writes all of the text before it returns, so nothing piles up and nothing is lost at exit. False if it cannot. */
export function writeAll(descriptor: number, text: string): boolean {
  return writeOrFail(descriptor, text) === undefined;
}

/** The same, but gives the error if there is one. */
export function writeOrFail(descriptor: number, text: string): unknown {
  // Nearly always the first write takes it all, and no buffer is needed.
  let rest: string | Buffer = text;
  for (let left = Buffer.byteLength(text); left > 0; ) {
    try {
      left -= writeSync(descriptor, rest as Buffer);
      if (left > 0) rest = (typeof rest === "string" ? Buffer.from(rest) : rest).subarray(-left);
    } catch (error) {
      if (codeOf(error) !== "EAGAIN") return error;
      blockThread(1);
    }
  }
  return undefined;
}

/** Prints a line that is not a result, on standard error. */
export function note(line: string): void {
  writeAll(2, `${line}\n`);
}

/** Spells out control characters, so that users' text can neither forge a line nor steer a terminal. */
export function oneLine(text: string): string {
  return text.replace(/[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu, (character) =>
    character === "\n"
      ? "\\n"
      : character === "\t"
        ? " "
        : `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** Like `oneLine`, but keeps line ends, and indents every line. */
export function block(text: string, indent: string): string {
  return text
    .replace(/\n$/, "")
    .split("\n")
    .map((line) => indent + oneLine(line))
    .join("\n");
}

export function duration(ms: number): string {
  if (ms < 1000) return `${ms < 10 ? ms.toFixed(1) : Math.round(ms)} ms`;
  const units = [
    [86_400_000, "days"],
    [3_600_000, "h"],
    [60_000, "min"],
  ] as const;
  const [size, unit] = units.find(([size]) => ms >= 2 * size) ?? [1000, "s"];
  return `${Number((ms / size).toFixed(1))} ${unit}`;
}

/** citty, and Deno in its syntax errors, colour text whether or not it goes to a terminal. */
export const withoutColour = (text: string) => text.replace(/\p{Cc}\[[\d;]*m/gu, "");

/** For a noun whose plural ends in s. */
export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
