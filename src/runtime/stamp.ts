import { statSync } from "node:fs";
import { reasonOf } from "./errors.ts";

/** A text that changes whenever the file does. */
export function stampOf(path: string): string {
  try {
    // ctime alone would do, but Deno rounds it to the second.
    const { ino, size, mtimeMs, ctimeMs } = statSync(path);
    return `${ino} ${size} ${mtimeMs} ${ctimeMs}`;
  } catch (error) {
    return reasonOf(error);
  }
}
