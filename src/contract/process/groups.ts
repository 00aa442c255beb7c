import { type ChildProcess, execFileSync, spawn } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { type Clock, every } from "../../runtime/clock.ts";
import { codeOf } from "../../runtime/errors.ts";

const MEMORY_CHECK_MS = 100;
const IS_WINDOWS = process.platform === "win32";

/**
 * Outlives the agent by a moment. It is told each group that comes (+) and goes (-), and when its input ends, as it does
 * even after kill -9, it kills those that are left. It misses only a child that was being started at that very moment.
 */
const REAPER = `groups=" "
while read -r change id; do
  case $change in
    +) groups="$groups$id " ;;
    -) groups="\${groups%% $id *} \${groups#* $id }" ;;
  esac
done
for id in $groups; do kill -s KILL -- "-$id"; done`;

/** The process groups that we started and that may still have members. */
export class ProcessGroups {
  /** Each group, with the way to end it for a reason. */
  readonly #groups = new Map<number, (reason: string) => void>();
  readonly #stopChecking: (() => void) | undefined;
  #reaper: ChildProcess | undefined;

  constructor({ clock, memoryMb }: { clock: Clock; memoryMb: number }) {
    if (memoryMb > 0 && !IS_WINDOWS) this.#stopChecking = every(clock, MEMORY_CHECK_MS, () => this.#enforce(memoryMb));
  }

  add(id: number, end: (reason: string) => void): void {
    this.#tellReaper(`+ ${id}\n`);
    this.#groups.set(id, end);
  }

  /** Whether the group still has members. An empty one is forgotten, because its id may be given out again. */
  has(id: number): boolean {
    if (this.#groups.has(id) && !signal(id, 0)) this.#forget(id);
    return this.#groups.has(id);
  }

  kill(id: number): void {
    if (!this.#groups.has(id)) return;
    signal(id, "SIGKILL");
    this.#forget(id);
  }

  close(): void {
    this.#stopChecking?.();
    for (const end of [...this.#groups.values()]) end("was stopped with the agent");
    this.#reaper?.stdin?.end();
  }

  #forget(id: number): void {
    this.#tellReaper(`- ${id}\n`);
    this.#groups.delete(id);
  }

  #tellReaper(line: string): void {
    if (IS_WINDOWS) return;
    if (!this.#reaper) {
      const options = { detached: true, cwd: "/", env: {} };
      const reaper = spawn("/bin/sh", ["-c", REAPER, "prime-agent-reaper"], {
        ...options,
        stdio: ["pipe", "ignore", "ignore"],
      });
      const replace = () => {
        if (this.#reaper === reaper) this.#reaper = undefined;
      };
      reaper.on("error", replace).on("exit", replace).unref();
      reaper.stdin?.on("error", () => {}).write([...this.#groups.keys()].map((id) => `+ ${id}\n`).join(""));
      this.#reaper = reaper;
    }
    this.#reaper.stdin?.write(line);
  }

  #enforce(memoryMb: number): void {
    if (this.#groups.size === 0) return;
    const used = new Map<number, number>();
    for (const [id, kib] of residentKib((id) => this.#groups.has(id))) used.set(id, (used.get(id) ?? 0) + kib);
    for (const [id, kib] of used) {
      if (kib > memoryMb * 1024) this.#groups.get(id)?.(`used more memory than contract_memory_mb (${memoryMb})`);
    }
  }
}

/** Whether there was a process to signal. */
function signal(id: number, name: "SIGKILL" | 0): boolean {
  try {
    return process.kill(IS_WINDOWS ? id : -id, name);
  } catch (error) {
    return codeOf(error) === "EPERM";
  }
}

/** The group and the resident memory of each process in the wanted groups. */
function* residentKib(isWanted: (group: number) => boolean): Generator<[group: number, kib: number]> {
  if (process.platform !== "linux") {
    for (const line of execFileSync("/bin/ps", ["-A", "-o", "pgid=,rss="], { encoding: "utf8" }).trim().split("\n")) {
      yield line.trim().split(/\s+/).map(Number) as [number, number];
    }
    return;
  }
  for (const pid of readdirSync("/proc").filter((name) => /^\d/.test(name))) {
    try {
      const group = Number(readFileSync(`/proc/${pid}/stat`, "latin1").split(") ").at(-1)?.split(" ")[2]);
      if (isWanted(group))
        yield [group, Number(/^VmRSS:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, "latin1"))?.[1] ?? 0)];
    } catch {
      // It ended while we were looking.
    }
  }
}
