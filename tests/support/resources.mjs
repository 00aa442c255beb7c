import { readdirSync, readFileSync } from "node:fs";

/** A process and all below it. */
export function family(pid) {
  try {
    const children = readdirSync(`/proc/${pid}/task`).flatMap((task) =>
      readFileSync(`/proc/${pid}/task/${task}/children`, "utf8").split(" "),
    );
    return [pid, ...children.filter(Boolean).map(Number).flatMap(family)];
  } catch {
    return [];
  }
}

/** Proportional set size, so that pages which they share count once. */
export function memoryMb(pid) {
  const pss = (one) => {
    try {
      return Number(/^Pss:\s*(\d+)/m.exec(readFileSync(`/proc/${one}/smaps_rollup`, "utf8"))[1]);
    } catch {
      return 0;
    }
  };
  return family(pid).reduce((sum, one) => sum + pss(one), 0) / 1024;
}

export const descriptors = (pid) => readdirSync(`/proc/${pid}/fd`).length;
