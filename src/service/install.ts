import { chmodSync, existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { realPathOf } from "../runtime/real-path.ts";
import { copyForService, makeFolder } from "./copy.ts";
import { claimDataDir, type JournalAccess } from "./data-dir.ts";
import { readService, type Service } from "./installed.ts";
import type { Places } from "./places.ts";
import type { Plan } from "./plan.ts";
import { run } from "./programs.ts";
import { configOf } from "./settings.ts";
import { renderUnit } from "./unit.ts";
import { changeVersion, KEPT_UNIT, leavingFolderOf, remove, removeUnit } from "./versions.ts";

/**
 * Installs or upgrades, and starts. The new version is put together beside the old one, which runs until that is done,
 * and is kept for a rollback. A first install takes over the journal of runs by hand, and tells whether it did.
 */
export async function install(plan: Plan, journal: JournalAccess): Promise<{ tookOver: boolean }> {
  const { places, dataDir, replacedDataDir, byHandDataDir, replaces } = plan;
  const staged = `${places.home}.new`;
  const hasJournal = journal.existsIn(dataDir) || journal.existsIn(replacedDataDir ?? dataDir);
  const tookOver = !plan.worker && !hasJournal && journal.existsIn(byHandDataDir);
  run("systemd-sysusers", ["-"], `u ${places.unit} - "Dragonchain Prime agent" ${places.state}\n`);
  try {
    stage(plan, staged);
    claimDataDir(places, dataDir, { isNew: dataDir !== replacedDataDir });
    if (tookOver) await journal.copy(byHandDataDir, dataDir);
    const next = { folder: staged, unit: renderUnit(plan), dataDir };
    await changeVersion({ places, next, dataDir: replacedDataDir, journal, formerName: "previous version" });
  } catch (error) {
    // Runs by hand may go on, and the next install has to take over their journal as it is then.
    if (tookOver && !replaces && journal.existsIn(dataDir)) journal.setAside(dataDir);
    throw error;
  } finally {
    remove(staged);
  }
  if (existsSync(leavingFolderOf(places))) {
    remove(places.previous);
    renameSync(leavingFolderOf(places), places.previous);
  }
  return { tookOver };
}

/** The version before the last install, with the text of its unit. Throws if none is kept. */
export function previousVersionOf({ places }: Service): { previous: Service; unit: string } {
  const keptUnit = join(places.previous, KEPT_UNIT);
  const unit = existsSync(keptUnit) ? readFileSync(keptUnit, "utf8") : "";
  const previous = readService(places, unit);
  if (previous) return { previous, unit };
  throw new Error(
    `${places.unit}.service has no previous version: one is kept from each upgrade, until a rollback has used it`,
  );
}

/** Goes back to the version before the last install, with today's journal. The version that it leaves is removed. */
export async function rollBack(
  service: Service,
  { previous, unit }: ReturnType<typeof previousVersionOf>,
  journal: JournalAccess,
): Promise<{ keptExecutable: boolean }> {
  const { places } = service;
  const dataDir = configOf(service).settings.data_dir;
  claimDataDir(places, previous.dataDir, { isNew: false });
  const next = { folder: places.previous, unit, dataDir: previous.dataDir };
  const outcome = await changeVersion({ places, next, dataDir, journal, formerName: "version that was in use" });
  remove(leavingFolderOf(places));
  return outcome;
}

/** Removes all but the journal, and the user that owns it. */
export function uninstall(places: Places): void {
  removeUnit(places);
  for (const folder of [places.home, places.previous, leavingFolderOf(places)]) remove(folder);
}

function stage({ places, copies, keyFile, byHandDataDir }: Plan, staged: string): void {
  const inStage = (path: string) => join(staged, relative(places.home, path));
  remove(staged);
  // This one folder's mode keeps the key, wherever it stands below, from other users.
  makeFolder(staged, 0o750);
  run("chown", [`root:${places.unit}`, staged]);
  makeFolder(inStage(places.contract));
  copyForService(process.execPath, inStage(places.executable), []);
  const leaveOut = [process.execPath, byHandDataDir, realPathOf(byHandDataDir), staged];
  for (const { from, to } of copies) copyForService(from, inStage(to), leaveOut);
  if (keyFile) {
    writeFileSync(inStage(keyFile.path), `${keyFile.key}\n`);
    chmodSync(inStage(keyFile.path), 0o644);
  }
}
