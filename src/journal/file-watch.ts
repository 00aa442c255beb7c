import { rmSync, statSync } from "node:fs";

const SIDE_FILES = ["-wal", "-shm"];

/** Throws if it cannot tell. */
const look = (path: string) => statSync(path, { throwIfNoEntry: false });

/** Tells a file apart from any other that may come to have its name. Undefined if there is none. */
export function inodeOf(path: string): string | undefined {
  const stats = look(path);
  return stats && `${stats.dev}:${stats.ino}`;
}

/**
 * Notices what others do to an open database's files. SQLite itself does not: it goes on writing to a deleted file, and
 * every commit succeeds.
 */
export class FileWatch {
  readonly #inode: string | undefined;
  readonly #sideInodes: (string | undefined)[];
  #stamp = "";

  constructor(private readonly path: string) {
    this.#inode = inodeOf(path);
    this.#sideInodes = SIDE_FILES.map((ending) => inodeOf(path + ending));
    this.acceptContent();
  }

  /** "removed" covers the side files as well, and "written" means in place, as `cp` does it. */
  change(): "removed" | "replaced" | "written" | undefined {
    const stats = look(this.path);
    if (!stats) return "removed";
    if (`${stats.dev}:${stats.ino}` !== this.#inode) return "replaced";
    if (`${stats.size} ${stats.mtimeMs}` !== this.#stamp) return "written";
    return SIDE_FILES.every((ending, at) => inodeOf(this.path + ending) === this.#sideInodes[at])
      ? undefined
      : "removed";
  }

  /** Takes the file as it is now for our own doing. */
  acceptContent(): void {
    const stats = look(this.path);
    this.#stamp = `${stats?.size} ${stats?.mtimeMs}`;
  }

  /** Left beside another database, our write-ahead log would be applied to it, and damage it. */
  removeSideFiles(): void {
    for (const [at, ending] of SIDE_FILES.entries()) {
      if (inodeOf(this.path + ending) === this.#sideInodes[at]) rmSync(this.path + ending, { force: true });
    }
  }
}
