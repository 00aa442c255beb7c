import { readFileSync } from "node:fs";
import { ConfigError } from "../../config/error.ts";
import { shortPath } from "../../config/text-file.ts";
import { stampOf } from "../../runtime/stamp.ts";
import { scriptOutcome, stdinOutcome } from "../../transaction/result.ts";
import type { Transaction } from "../../transaction/types.ts";
import type { Contract } from "../find.ts";
import type { RunnerOptions } from "../options.ts";
import { isShortage } from "../process/children.ts";
import { type Command, commandFor } from "../process/command.ts";
import { versionOf } from "../version.ts";
import type { Program } from "./runner.ts";

/** Linux allows 128 KiB for one argument, its final NUL included. */
const MAX_ARGUMENT_BYTES = process.platform === "win32" ? 16 * 1024 : 128 * 1024 - 1;

/** Makes standard input the script's $1. The dot keeps trailing newlines. */
const READ_ARGUMENT = `set -- "$(cat; echo .)"; set -- "\${1%.}"; `;

/** One state of the contract's file that is known to load. */
interface Version extends Command {
  readonly name: string;
  readonly stamp: string;
  /** A Bash script's text, if it is small enough to be run from memory. */
  readonly source: string | undefined;
}

/** How the `script` and `stdin` kinds are called. Throws a ConfigError if the contract cannot be loaded. */
export async function loadProgram(contract: Contract, options: RunnerOptions): Promise<Program> {
  let good = await load(contract, options);
  let latest = { stamp: good.stamp, loaded: Promise.resolve<Version | Error>(good) };

  /** A script is read afresh on each run, so an edit counts at once. A broken edit leaves the last good text running. */
  const current = async (): Promise<{ version: Version; fromMemory: boolean }> => {
    const stamp = stampOf(contract.path);
    if (stamp !== latest.stamp) {
      const loaded = load(contract, options).catch((error: Error) => {
        // That says nothing about the edit, which is looked at again.
        if (isShortage(error)) {
          latest = { ...latest, stamp: "" };
          throw error;
        }
        if (good.source) options.emit({ type: "warning", message: `${error.message}; the last good version goes on` });
        return error;
      });
      latest = { stamp, loaded };
    }
    const loaded = await latest.loaded;
    if (!(loaded instanceof Error)) good = loaded;
    else if (!good.source) throw loaded;
    return { version: good, fromMemory: good !== loaded };
  };

  const prepare = async ({ transactionJson }: Transaction) => {
    const { version, fromMemory } = await current();
    const { bash = [], source } = version;
    const inBash = (code: string) => [...bash, "-c", code, contract.path];
    const argv = fromMemory ? inBash(source as string) : version.argv;
    const env: Record<string, string> = fromMemory ? { BASH_SOURCE: contract.path } : {};
    const common = { env, version: version.name };
    if (contract.kind === "stdin") return { ...common, argv, input: transactionJson };
    if (transactionJson.includes("\0"))
      return "the transaction holds a NUL byte, which cannot be passed as an argument";

    const bytes = Buffer.byteLength(transactionJson);
    if (bytes <= MAX_ARGUMENT_BYTES) return { ...common, argv: [...argv, transactionJson] };
    if (version.bash)
      return { ...common, argv: inBash(READ_ARGUMENT + (fromMemory ? source : '. "$0"')), input: transactionJson };
    return (
      `the transaction is ${bytes} bytes, and an argument holds ${MAX_ARGUMENT_BYTES}; ` +
      "read it from standard input with contract_kind: stdin"
    );
  };
  return { files: [contract.path], prepare, read: contract.kind === "stdin" ? stdinOutcome : scriptOutcome };
}

async function load(contract: Contract, { children, namedFiles, emit }: RunnerOptions): Promise<Version> {
  const stamp = stampOf(contract.path);
  const command = commandFor(contract);
  const name = versionOf(namedFiles);
  const loaded = (source: string | undefined): Version => {
    emit({ type: "contract.loaded", version: name });
    return { ...command, name, stamp, source };
  };
  if (!command.bash) return loaded(undefined);

  const bytes = readFileSync(contract.path);
  let complaint = "";
  const onStderr = (chunk: Uint8Array) => {
    if (complaint.length < 4096) complaint += Buffer.from(chunk).toString();
  };
  // -n only parses. A script may switch extglob on as it runs, so that syntax has to be allowed here.
  const argv = [...command.bash, "-n", "-O", "extglob", contract.path];
  const check = children.start({ argv, onStdout() {}, onStderr });
  const { status, how, startError } = await check.exited;
  check.kill("is over");
  if (isShortage(startError)) throw startError;
  if (status !== 0)
    throw new ConfigError(`${shortPath(contract.path)} cannot be loaded: ${complaint.trim() || `bash ${how}`}`);
  const fits = bytes.length + READ_ARGUMENT.length <= MAX_ARGUMENT_BYTES && !bytes.includes(0);
  return loaded(fits ? bytes.toString() : undefined);
}
