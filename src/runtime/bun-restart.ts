import { dlopen, ptr } from "bun:ffi";
import { TUNING } from "./bun-tuning.ts";
import { fs } from "./fs.ts";

const F_SETFD = 2;
const FD_CLOEXEC = 1;
/** Asks getauxval for the path by which this program was started. */
const AT_EXECFN = 31;

const cString = (text: string) => Buffer.from(`${text}\0`);

/**
 * Starts the executable again in this process, with TUNING in its environment. It returns instead if the environment
 * already has one of those variables, or if the restart fails. `process.execve` is of no use here: it closes the
 * descriptors that we were given, such as that of `--config <(…)`.
 */
export function restartTuned(args: readonly string[]): void {
  if (Object.keys(TUNING).some((name) => name in process.env) || !fs.existsSync("/proc/self/fd")) return;
  const { fcntl, getauxval, setenv, execv } = dlopen("libc.so.6", {
    fcntl: { args: ["i32", "i32", "i32"], returns: "i32" },
    getauxval: { args: ["usize"], returns: "cstring" },
    setenv: { args: ["ptr", "ptr", "i32"], returns: "i32" },
    execv: { args: ["ptr", "ptr"], returns: "i32" },
  }).symbols;
  // The process takes its name from this path, which may be a link.
  const startedAs = String(getauxval(AT_EXECFN));
  if (!fs.existsSync(startedAs) || fs.realpathSync(startedAs) !== process.execPath) return;
  for (const [name, value] of Object.entries(TUNING)) if (setenv(cString(name), cString(value), 1) !== 0) return;

  const given = givenDescriptors();
  for (const descriptor of given) fcntl(descriptor, F_SETFD, 0);
  const words = [process.argv0, ...args].map(cString);
  execv(cString(startedAs), new BigUint64Array([...words.map((word) => BigInt(ptr(word))), 0n]));
  for (const descriptor of given) fcntl(descriptor, F_SETFD, FD_CLOEXEC);
}

/**
 * Those that our parent passed on. The descriptors that Bun opens for itself have no file. The listing also shows the
 * descriptor by which it was read, and that is closed by the time that we look at it.
 */
function givenDescriptors(): number[] {
  const hasFile = (path: string) => fs.existsSync(path) && !fs.readlinkSync(path).startsWith("anon_inode:");
  const open = fs.readdirSync("/proc/self/fd").map(Number);
  return open.filter((descriptor) => descriptor > 2 && hasFile(`/proc/self/fd/${descriptor}`));
}
