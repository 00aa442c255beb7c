import { type ChildProcess, spawn } from "node:child_process";
import { type Clock, every } from "../../runtime/clock.ts";
import { codeOf } from "../../runtime/errors.ts";
import { type GroupMemory, measureGroups, residentKib } from "./memory.ts";

const MEMORY_CHECK_MS = 100;
const IS_WINDOWS = process.platform === "win32";

/** Windows has neither /proc nor ps to measure with. */
export const CAN_LIMIT_MEMORY = !IS_WINDOWS;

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
  #memory = new Map<number, GroupMemory>();
  #reaper: ChildProcess | undefined;

  constructor({ clock, memoryMb }: { clock: Clock; memoryMb: number }) {
    if (memoryMb > 0 && CAN_LIMIT_MEMORY)
      this.#stopChecking = every(clock, MEMORY_CHECK_MS, () => this.#enforce(memoryMb));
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

  /** On Windows a group is only its leader, whose id may go to another program at once. */
  onLeaderExit(id: number): void {
    if (IS_WINDOWS) this.#forget(id);
  }

  /** Asks its members to end. */
  terminate(id: number): void {
    if (this.#groups.has(id)) signal(id, "SIGTERM");
  }

  /** Its leader's memory at this moment, where the system tells that cheaply, and its other members' at the last check. */
  residentMb(id: number): number {
    const { leaderKib = 0, othersKib = 0 } = this.#memory.get(id) ?? {};
    return ((residentKib(id) ?? leaderKib) + othersKib) / 1024;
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
    this.#reaper ??= this.#startReaper();
    this.#reaper?.stdin?.write(line);
  }

  /** Undefined if there is no descriptor or process to be had for it. The next change tries again. */
  #startReaper(): ChildProcess | undefined {
    let reaper: ChildProcess;
    try {
      const args = ["-c", REAPER, "prime-agent-reaper"];
      reaper = spawn("/bin/sh", args, { detached: true, cwd: "/", env: {}, stdio: ["pipe", "ignore", "ignore"] });
    } catch {
      return undefined;
    }
    const replace = () => {
      if (this.#reaper === reaper) this.#reaper = undefined;
    };
    reaper.on("error", replace).on("exit", replace).unref();
    reaper.stdin?.on("error", () => {}).write([...this.#groups.keys()].map((id) => `+ ${id}\n`).join(""));
    return reaper;
  }

  #enforce(memoryMb: number): void {
    if (this.#groups.size === 0) return;
    this.#memory = measureGroups((id) => this.#groups.has(id));
    for (const [id, { leaderKib, othersKib }] of this.#memory) {
      if (leaderKib + othersKib > memoryMb * 1024) this.#groups.get(id)?.(overMemoryLimit(memoryMb));
    }
  }
}

/** Completes "the contract …". */
export const overMemoryLimit = (memoryMb: number) => `used more memory than contract_memory_mb (${memoryMb})`;

/** Whether there was a process to signal. */
function signal(id: number, name: "SIGTERM" | "SIGKILL" | 0): boolean {
  try {
    return process.kill(IS_WINDOWS ? id : -id, name);
  } catch (error) {
    return codeOf(error) === "EPERM";
  }
}
