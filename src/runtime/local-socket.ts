import { tmpdir } from "node:os";
import { join } from "node:path";

/** Where a socket of that name is on this machine. On Linux it is in no folder, so it needs none that can be written. */
export function localAddress(name: string): string {
  if (process.platform === "linux") return `\0${name}`;
  return process.platform === "win32" ? `\\\\.\\pipe\\${name}` : join(tmpdir(), `${name}.sock`);
}
