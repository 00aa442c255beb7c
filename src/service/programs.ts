// The system's own programs.
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { reasonOf } from "../runtime/errors.ts";

export function run(program: string, args: string[], input = ""): string {
  const { status, stdout, stderr, error } = spawnSync(program, args, { input, encoding: "utf8" });
  if (status !== 0)
    throw new Error(`${[program, ...args].join(" ")} failed: ${error ? reasonOf(error) : stderr.trim()}`);
  return stdout;
}

export const systemctl = (...args: string[]) => run("systemctl", args);

/** 0 if it is not running. */
export const mainPidOf = (unit: string) => Number(systemctl("show", "--value", "-p", "MainPID", unit));

export function lastLogLines(unit: string, sinceMs: number): string {
  const args = ["-u", unit, `--since=@${sinceMs / 1000}`, "-n", "15", "-o", "cat", "--no-pager"];
  return spawnSync("journalctl", args, { encoding: "utf8" }).stdout ?? "";
}

export function requireSystemd(): void {
  if (process.platform === "linux" && process.getuid?.() !== 0)
    throw new Error("this needs root; run it with sudo, or see the unit with `agent service print`");
  if (!existsSync("/run/systemd/system"))
    throw new Error("this machine does not run systemd; start `agent` under its own supervisor");
}
