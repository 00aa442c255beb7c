import { statSync } from "node:fs";
import { reasonOf } from "./errors.ts";

/** A text that changes whenever the file does. */
export function stampOf(path: string): string {
  try {
    const { ino, size, ctimeMs } = statSync(path);
    return `${ino} ${size} ${ctimeMs}`;
  } catch (error) {
    return reasonOf(error);
  }
}
