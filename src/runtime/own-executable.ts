import { statSync } from "node:fs";

const RUNNING = `/proc/${process.pid}/exe`;

function inodeOf(path: string): string | undefined {
  try {
    const { dev, ino } = statSync(path);
    return `${dev}:${ino}`;
  } catch {
    return undefined;
  }
}

/** Undefined where /proc does not show this program: on other systems, and under an emulator. */
const OURS = inodeOf(RUNNING) === inodeOf(process.execPath) ? inodeOf(RUNNING) : undefined;

/** A deploy may remove or replace our own executable. Linux can still start the one that is running. */
export function lastingPathOf(program: string): string {
  return program === process.execPath && OURS && inodeOf(program) !== OURS ? RUNNING : program;
}
