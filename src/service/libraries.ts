import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { basename, isAbsolute, resolve } from "node:path";

const ANSWER_TIMEOUT_MS = 30_000;

/** With these arguments, an interpreter prints the paths of its libraries, one on each line. */
const LISTING_ARGS = [
  { name: /^node(js)?$/, args: ["-p", 'process.report.getReport().sharedObjects.join("\\n")'] },
  { name: /^python[\d.]*$/, args: ["-I", "-c", "import sysconfig; print(sysconfig.get_path('stdlib'))"] },
];

/** What a Node or a Python cannot start without. Empty for any other program, and for one that gives no answer. */
export function librariesOf(program: string): string[] {
  const args = LISTING_ARGS.find(({ name }) => name.test(basename(program)))?.args;
  if (!args) return [];
  const env = { PATH: process.env.PATH, LD_LIBRARY_PATH: process.env.LD_LIBRARY_PATH };
  const { stdout } = spawnSync(program, args, { env, encoding: "utf8", timeout: ANSWER_TIMEOUT_MS });
  // Node also names the kernel's own library, which is no file.
  const paths = (stdout ?? "").split("\n").filter((line) => isAbsolute(line) && existsSync(line));
  return paths.map((path) => resolve(path));
}
