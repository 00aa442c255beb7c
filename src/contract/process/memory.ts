import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";

export interface GroupMemory {
  leaderKib: number;
  othersKib: number;
}

/** The resident memory of the wanted process groups. What cannot be read, for want of descriptors say, is left out. */
export function measureGroups(isWanted: (group: number) => boolean): Map<number, GroupMemory> {
  const groups = new Map<number, GroupMemory>();
  for (const [pid, group, kib] of attempt(process.platform === "linux" ? fromProc : fromPs, isWanted) ?? []) {
    const memory = groups.get(group) ?? { leaderKib: 0, othersKib: 0 };
    memory[pid === group ? "leaderKib" : "othersKib"] += kib;
    groups.set(group, memory);
  }
  return groups;
}

/** Undefined if the process is gone, or the system is not Linux. */
export function residentKib(pid: number): number | undefined {
  const kib = /^VmRSS:\s*(\d+)/m.exec(attempt(readProc, `${pid}/status`) ?? "")?.[1];
  return kib === undefined ? undefined : Number(kib);
}

type Row = [pid: number, group: number, kib: number];

function fromProc(isWanted: (group: number) => boolean): Row[] {
  return readdirSync("/proc").flatMap((name): Row[] => {
    const stat = /^\d/.test(name) ? attempt(readProc, `${name}/stat`) : undefined;
    const group = Number(stat?.split(") ").at(-1)?.split(" ")[2]);
    return isWanted(group) ? [[Number(name), group, residentKib(Number(name)) ?? 0]] : [];
  });
}

function fromPs(isWanted: (group: number) => boolean): Row[] {
  const lines = execFileSync("/bin/ps", ["-A", "-o", "pid=,pgid=,rss="], { encoding: "utf8" }).trim().split("\n");
  return lines.map((line) => line.trim().split(/\s+/).map(Number) as Row).filter(([, group]) => isWanted(group));
}

const readProc = (path: string) => readFileSync(`/proc/${path}`, "latin1");

function attempt<Input, Result>(read: (input: Input) => Result, input: Input): Result | undefined {
  try {
    return read(input);
  } catch {
    return undefined;
  }
}
