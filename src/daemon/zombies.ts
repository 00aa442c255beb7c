import { readdirSync, readFileSync } from "node:fs";
import { type Clock, every } from "../runtime/clock.ts";
import type { Runtime } from "../runtime/runtime.ts";

const CHECK_MS = 500;

/**
 * As a container's first process, the agent inherits every orphan, and has to collect each one that ends. The runtime
 * collects its own children within a turn of the event loop, so only a zombie that is seen twice is taken from it.
 */
export function collectZombies(runtime: Runtime, clock: Clock): void {
  let seen = new Set<number>();
  every(clock, CHECK_MS, () => {
    const zombies = findZombies();
    for (const pid of zombies) if (seen.has(pid)) runtime.collectZombie(pid);
    seen = new Set(zombies);
  });
}

function findZombies(): number[] {
  const isOurZombie = (pid: string) =>
    /\) Z 1 [^)]*$/.test(orElse("", () => readFileSync(`/proc/${pid}/stat`, "latin1")));
  return orElse([], () => readdirSync("/proc"))
    .filter((name) => /^\d/.test(name) && isOurZombie(name))
    .map(Number);
}

/** A process may go while we look, and descriptors may run out. The next check makes up for either. */
function orElse<Result>(fallback: Result, read: () => Result): Result {
  try {
    return read();
  } catch {
    return fallback;
  }
}
