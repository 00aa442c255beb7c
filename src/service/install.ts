import { spawnSync } from "node:child_process";
import {
  chmodSync,
  copyFileSync,
  existsSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { join, relative } from "node:path";
import { reasonOf } from "../runtime/errors.ts";
import { copyForService, makeFolder } from "./copy.ts";
import type { Places } from "./places.ts";
import type { Plan } from "./plan.ts";
import { renderUnit } from "./unit.ts";

function run(program: string, args: string[], input = ""): string {
  const { status, stdout, stderr, error } = spawnSync(program, args, { input, encoding: "utf8" });
  if (status !== 0)
    throw new Error(`${[program, ...args].join(" ")} failed: ${error ? reasonOf(error) : stderr.trim()}`);
  return stdout;
}

const systemctl = (...args: string[]) => run("systemctl", args);
const remove = (path: string) => rmSync(path, { recursive: true, force: true });

export function requireSystemd(): void {
  if (process.getuid?.() !== 0)
    throw new Error("this needs root; run it with sudo, or see the unit with `agent service print`");
  if (!existsSync("/run/systemd/system"))
    throw new Error("this machine does not run systemd; start `agent` under its own supervisor");
}

export interface JournalAccess {
  /** The names of all the files that a journal may have in its folder. */
  readonly files: readonly string[];
  /** Undefined if there is no journal, or if it cannot be read. */
  formatIn(dataDir: string): number | undefined;
}

/**
 * Installs or upgrades, and starts. The new version is put together beside the old one, which runs until that is done
 * and comes back if the new one does not start. A first install takes over the journal of runs by hand.
 */
export function install(plan: Plan, journal: JournalAccess): void {
  const { unit, unitFile, home } = plan.places;
  const [staged, previous] = [`${home}.new`, `${home}.old`];
  run("systemd-sysusers", ["-"], `u ${unit} - "Dragonchain Prime agent" ${plan.places.state}\n`);
  try {
    stage(plan, staged);
    prepareDataDir(plan, journal.files);
  } catch (error) {
    remove(staged);
    throw error;
  }

  const oldUnit = existsSync(unitFile) && existsSync(home) ? readFileSync(unitFile, "utf8") : undefined;
  if (oldUnit) systemctl("stop", unit);
  const formatBefore = journal.formatIn(plan.dataDir);
  remove(previous);
  if (existsSync(home)) renameSync(home, previous);
  renameSync(staged, home);
  try {
    start(plan.places, renderUnit(plan));
  } catch (error) {
    const logs =
      spawnSync("journalctl", ["-u", unit, "-n", "15", "-o", "cat", "--no-pager"], { encoding: "utf8" }).stdout ?? "";
    uninstall(plan.places);
    const upgraded = formatBefore !== undefined && journal.formatIn(plan.dataDir) !== formatBefore;
    if (oldUnit) {
      renameSync(previous, home);
      // An upgrade of the journal is one-way: the previous executable would refuse it at every start.
      if (upgraded) {
        remove(plan.places.executable);
        copyForService(process.execPath, plan.places.executable, []);
      }
      start(plan.places, oldUnit);
    }
    const restored = upgraded
      ? "the previous contract and config are running again, on the new executable, which has upgraded the journal"
      : "the previous version is running again";
    const outcome = oldUnit ? restored : "it was removed again";
    throw new Error(
      `the service did not start, and ${outcome}. ${logs.trim() ? `Its log:\n${logs}` : reasonOf(error)}`,
    );
  }
  remove(previous);
}

/** Removes all but the journal, and the user that owns it. */
export function uninstall({ unit, unitFile, home }: Places): void {
  if (existsSync(unitFile)) systemctl("disable", "--now", unit);
  spawnSync("systemctl", ["reset-failed", unit]);
  remove(unitFile);
  remove(home);
  systemctl("daemon-reload");
}

function start({ unit, unitFile }: Places, text: string): void {
  writeFileSync(unitFile, text);
  chmodSync(unitFile, 0o644);
  systemctl("daemon-reload");
  systemctl("enable", unit);
  systemctl("start", unit);
}

function stage({ places, copies, keyFile, formerDataDir }: Plan, staged: string): void {
  const inStage = (path: string) => join(staged, relative(places.home, path));
  remove(staged);
  // This one folder's mode keeps the key, wherever it stands below, from other users.
  makeFolder(staged, 0o750);
  run("chown", [`root:${places.unit}`, staged]);
  makeFolder(inStage(places.contract));
  copyForService(process.execPath, inStage(places.executable), []);
  for (const { from, to } of copies) copyForService(from, inStage(to), [process.execPath, formerDataDir, staged]);
  if (keyFile) {
    writeFileSync(inStage(keyFile.path), `${keyFile.key}\n`);
    chmodSync(inStage(keyFile.path), 0o644);
  }
}

function prepareDataDir({ places, dataDir, formerDataDir }: Plan, journalFiles: readonly string[]): void {
  makeFolder(dataDir, 0o700);
  const isOurs = (name: string) => journalFiles.includes(name) || /^(journal-saved-.*|lost\+found)$/.test(name);
  const stranger = readdirSync(dataDir).find((name) => !isOurs(name));
  if (stranger && dataDir !== places.state) {
    throw new Error(
      `data_dir ${dataDir} is to belong to the service, but it holds ${stranger}; give it a folder of its own`,
    );
  }
  const isFirst = !journalFiles.some((name) => existsSync(join(dataDir, name)));
  for (const name of isFirst ? journalFiles : []) {
    if (existsSync(join(formerDataDir, name))) copyFileSync(join(formerDataDir, name), join(dataDir, name));
  }
  run("chown", ["-hR", `${places.unit}:${places.unit}`, dataDir]);
}
