import { accessSync, constants, readFileSync, type Stats, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { codeOf } from "./errors.ts";

/**
 * If this process may not use the path because it, or a folder above it, is another user's: whose it is, and the remedy.
 * A path that does not exist is judged by the folder that it would be made in.
 */
export function ownershipFault(path: string, need: "read" | "write"): string | undefined {
  const uid = process.getuid?.();
  if (uid === undefined) return undefined;
  let nearest = resolve(path);
  while (!look(nearest) && nearest !== dirname(nearest)) nearest = dirname(nearest);
  const stats = look(nearest);
  if (!stats || stats.uid === uid) return undefined;
  const isFolder = stats.isDirectory();
  const mode = (need === "write" ? constants.W_OK : 0) | (isFolder ? constants.X_OK : constants.R_OK);
  if (!isDenied(nearest, mode)) return undefined;

  const [owner, us] = [userName(stats.uid), userName(uid)];
  // A service cannot use sudo.
  const remedy =
    look(dirname(nearest))?.uid === uid
      ? `give it back with \`chown ${us} ${nearest}\``
      : `${process.env.NOTIFY_SOCKET ? "" : "use sudo, or "}let ${us} ${need} it`;
  return `${nearest} belongs to the user ${owner}, and this process runs as ${us}; ${remedy}`;
}

/** For root, whom nothing is denied: names a file that the folder's owner has lost to another user. */
export function foreignFileIn(folder: string, names: readonly string[]): string | undefined {
  const owner = look(folder)?.uid;
  for (const path of owner ? names.map((name) => resolve(folder, name)) : []) {
    const stats = look(path);
    if (!stats || stats.uid === owner || stats.mode & 0o022) continue;
    const user = userName(owner as number);
    return `${path} belongs to the user ${userName(stats.uid)}, and its folder to ${user}; give it back with \`chown ${user} ${path}\``;
  }
  return undefined;
}

function look(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

function isDenied(path: string, mode: number): boolean {
  try {
    accessSync(path, mode);
    return false;
  } catch (error) {
    return codeOf(error) === "EACCES";
  }
}

/** The number, for a user that /etc/passwd does not list. */
function userName(uid: number): string {
  const users = look("/etc/passwd") ? readFileSync("/etc/passwd", "utf8") : "";
  return new RegExp(`^([^:\n]+):[^:\n]*:${uid}:`, "m").exec(users)?.[1] ?? String(uid);
}
