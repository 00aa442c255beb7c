// A version is a folder with an executable and a contract, and the unit that runs them. This changes from one to another.
import { spawnSync } from "node:child_process";
import { chmodSync, existsSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { systemClock } from "../runtime/clock.ts";
import { reasonOf } from "../runtime/errors.ts";
import { realPathOf } from "../runtime/real-path.ts";
import { copyForService } from "./copy.ts";
import type { JournalAccess } from "./data-dir.ts";
import type { Places } from "./places.ts";
import { lastLogLines, systemctl } from "./programs.ts";

/** In the folder of a version that is not in use: its unit. */
export const KEPT_UNIT = "unit.service";

export interface Version {
  readonly folder: string;
  readonly unit: string;
  readonly dataDir: string;
}

export interface Change {
  readonly places: Places;
  readonly next: Version;
  /** The data folder of the version in use. Undefined on a first install. */
  readonly dataDir: string | undefined;
  readonly journal: JournalAccess;
  /** What messages call the version in use. */
  readonly formerName: string;
}

export const remove = (path: string) => rmSync(path, { recursive: true, force: true });

/** Where the version in use waits while the next one starts. */
export const leavingFolderOf = ({ home }: Places) => `${home}.old`;

/** After a change that was cut off between its two renames, puts the version that was in use back. */
export function recoverHome(places: Places): void {
  if (!existsSync(places.home) && existsSync(leavingFolderOf(places))) renameSync(leavingFolderOf(places), places.home);
}

/**
 * Stops the version in use, and starts the next with the same journal. If that fails, the old one runs again, the next is
 * back in its folder, and this throws. Else the old one is in `leavingFolderOf`. Tells whether its executable stayed.
 */
export async function changeVersion({
  places,
  next,
  dataDir,
  journal,
  formerName,
}: Change): Promise<{ keptExecutable: boolean }> {
  const { home, unit, unitFile } = places;
  const leaving = leavingFolderOf(places);
  const old = dataDir !== undefined && existsSync(home) && { dataDir, unit: readFileSync(unitFile, "utf8") };
  const moves = !!dataDir && realPathOf(dataDir) !== realPathOf(next.dataDir) && journal.existsIn(dataDir);
  if (moves && journal.existsIn(next.dataDir)) {
    throw new Error(
      `the service's journal is in ${dataDir}, and ${next.dataDir} holds another; move away the one that is not to be used`,
    );
  }

  if (old) writeFileSync(join(home, KEPT_UNIT), old.unit);
  if (existsSync(unitFile)) systemctl("stop", unit);
  const stoppedAtMs = systemClock.date();
  if (moves) {
    await journal.move(dataDir, next.dataDir).catch((error) => {
      systemctl("start", unit);
      throw error;
    });
  }
  remove(leaving);
  if (existsSync(home)) renameSync(home, leaving);
  renameSync(next.folder, home);
  try {
    const keptExecutable = !!old && matchExecutable(places, { dataDir: next.dataDir, spare: leaving, journal });
    start(places, next.unit);
    return { keptExecutable };
  } catch (error) {
    const logs = lastLogLines(unit, stoppedAtMs);
    const cause = logs.trim() ? `Its log:\n${logs}` : reasonOf(error);
    removeUnit(places);
    renameSync(home, next.folder);
    if (!old) throw new Error(`the service did not start, and it was removed again. ${cause}`);
    renameSync(leaving, home);
    let outcome = `the ${formerName} is running again`;
    try {
      // First, so that the service is whole whatever else fails.
      writeUnit(places, old.unit);
      if (moves) await journal.move(next.dataDir, old.dataDir);
      if (matchExecutable(places, { dataDir: old.dataDir, spare: next.folder, journal }))
        outcome =
          "the previous contract and config are running again, on the new executable, which has upgraded the journal";
      start(places, old.unit);
    } catch (again) {
      outcome = `the ${formerName} is back in place, but is not running either (${reasonOf(again)})`;
    }
    throw new Error(`the service did not start, and ${outcome}. ${cause}`);
  }
}

export function removeUnit({ unit, unitFile }: Places): void {
  if (existsSync(unitFile)) systemctl("disable", "--now", unit);
  spawnSync("systemctl", ["reset-failed", unit]);
  remove(unitFile);
  systemctl("daemon-reload");
}

/** An upgrade of the journal is one-way. If the executable in place cannot open it, that of `spare` takes over. */
function matchExecutable(
  { executable, home }: Places,
  { dataDir, spare, journal }: { dataDir: string; spare: string; journal: JournalAccess },
): boolean {
  const options = { cwd: home, env: { STATE_DIRECTORY: dataDir, PATH: process.env.PATH }, timeout: 30_000 };
  if (
    !journal.formatIn(dataDir) ||
    spawnSync(executable, ["journal", "list", "--limit", "1", "--data-dir", dataDir], options).status === 0
  )
    return false;
  copyForService(join(spare, "agent"), `${executable}.new`, []);
  renameSync(`${executable}.new`, executable);
  return true;
}

function writeUnit({ unitFile }: Places, text: string): void {
  writeFileSync(`${unitFile}.new`, text);
  chmodSync(`${unitFile}.new`, 0o644);
  renameSync(`${unitFile}.new`, unitFile);
}

function start(places: Places, text: string): void {
  writeUnit(places, text);
  systemctl("daemon-reload");
  systemctl("enable", places.unit);
  systemctl("start", places.unit);
}
