import { readdirSync } from "node:fs";
import { makeFolder } from "./copy.ts";
import type { Places } from "./places.ts";
import { run } from "./programs.ts";

/** What a service needs of the journal, whose code is not its own. */
export interface JournalAccess {
  existsIn(dataDir: string): boolean;
  /** Undefined if there is no journal, or if it cannot be read. */
  formatIn(dataDir: string): number | undefined;
  /** Leaves the original in use. */
  copy(from: string, to: string): Promise<void>;
  /** Renames it, so that it is kept and not used. */
  setAside(dataDir: string): void;
  /** Sets the original aside. */
  move(from: string, to: string): Promise<void>;
}

/** The journal and its side files, the lock, and what a restore has kept. */
const OURS = /^(journal(-.*)?\.db(-.*)?|agent\.lock(-journal)?|lost\+found)$/;

/** Makes a data folder the service's own. One that is new to it must hold nothing else, since all in it changes hands. */
export function claimDataDir({ unit, state }: Places, dataDir: string, { isNew }: { isNew: boolean }): void {
  makeFolder(dataDir, 0o700);
  const stranger = isNew && dataDir !== state && readdirSync(dataDir).find((name) => !OURS.test(name));
  if (stranger) {
    throw new Error(
      `data_dir ${dataDir} is to belong to the service, but it holds ${stranger}; give it a folder of its own`,
    );
  }
  // The dot leads through a symlink to the folder itself.
  run("chown", ["-hR", `${unit}:${unit}`, `${dataDir}/.`]);
}
