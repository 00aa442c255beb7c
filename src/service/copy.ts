import {
  chmodSync,
  copyFileSync,
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  realpathSync,
  statSync,
  symlinkSync,
} from "node:fs";
import { dirname, join, relative } from "node:path";
import { isHidden, isPublic, isWithin } from "./copy-list.ts";

const MOST_FILES = 500_000;
const MOST_BYTES = 8 * 1024 ** 3;

/** Of a folder's own entries that start with a dot, few belong to a contract. The rest may be .git, or a home's .ssh. */
export function isLeftOut(name: string): boolean {
  return name.startsWith(".") && !/^\.(venv|env(\..*)?)$/.test(name);
}

export function makeFolder(path: string, mode = 0o755): void {
  if (existsSync(path)) return;
  makeFolder(dirname(path));
  mkdirSync(path);
  chmodSync(path, mode);
}

/** Copies a file or a contract's folder so that the service can read, and not change, all of it. */
export function copyForService(source: string, target: string, leaveOut: readonly string[]): void {
  const root = realpathSync(source);
  const total = { files: 0, bytes: 0 };

  const copy = (from: string, to: string): void => {
    if (leaveOut.includes(from) || !existsSync(from)) return;
    if (lstatSync(from).isSymbolicLink()) {
      const real = realpathSync(from);
      // A link to what the service cannot see or read is replaced by its content.
      if (isWithin(root, real))
        return symlinkSync(relative(dirname(to), join(target, relative(root, real))) || ".", to);
      if (statSync(real).isFile() ? isPublic(real) : !isHidden(real)) return symlinkSync(real, to);
    }
    const stat = statSync(from);
    total.bytes += stat.size;
    if (++total.files > MOST_FILES || total.bytes > MOST_BYTES) {
      throw new Error(`${source} holds over ${MOST_FILES} files or 8 GiB; give the contract a folder of its own`);
    }
    if (stat.isFile()) {
      copyFileSync(from, to);
      chmodSync(to, stat.mode & 0o111 ? 0o755 : 0o644);
    } else if (stat.isDirectory()) {
      makeFolder(to);
      for (const name of readdirSync(from)) {
        if (from !== root || !isLeftOut(name)) copy(join(from, name), join(to, name));
      }
    }
  };
  makeFolder(dirname(target));
  copy(root, target);
}
