import { dlopen, ptr } from "bun:ffi";
import { TUNING } from "./bun-tuning.ts";
import { fs } from "./fs.ts";

const F_SETFD = 2;
const FD_CLOEXEC = 1;

const cString = (text: string) => Buffer.from(`${text}\0`);

/**
 * Starts the executable again in this process, with TUNING in its environment. It returns if any of that is set, or if
 * it cannot. `process.execve` would close the descriptors that we were given, such as that of `--config <(…)`.
 */
export function restartTuned(args: readonly string[]): void {
  if (Object.keys(TUNING).some((name) => name in process.env) || !fs.existsSync("/proc/self/fd")) return;
  const { fcntl, setenv, execv } = dlopen("libc.so.6", {
    fcntl: { args: ["i32", "i32", "i32"], returns: "i32" },
    setenv: { args: ["ptr", "ptr", "i32"], returns: "i32" },
    execv: { args: ["ptr", "ptr"], returns: "i32" },
  }).symbols;
  for (const [name, value] of Object.entries(TUNING)) if (setenv(cString(name), cString(value), 1) !== 0) return;

  const given = givenDescriptors();
  for (const descriptor of given) fcntl(descriptor, F_SETFD, 0);
  const words = [process.argv0, ...args].map(cString);
  execv(cString(process.execPath), new BigUint64Array([...words.map((word) => BigInt(ptr(word))), 0n]));
  for (const descriptor of given) fcntl(descriptor, F_SETFD, FD_CLOEXEC);
}

/** Bun's own have no file. The one that reads the folder is listed too, and is closed by the time that it is looked at. */
function givenDescriptors(): number[] {
  const hasFile = (path: string) => fs.existsSync(path) && !fs.readlinkSync(path).startsWith("anon_inode:");
  const open = fs.readdirSync("/proc/self/fd").map(Number);
  return open.filter((descriptor) => descriptor > 2 && hasFile(`/proc/self/fd/${descriptor}`));
}
