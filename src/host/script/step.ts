import { isUtf8 } from "node:buffer";
import { spawn } from "node:child_process";
import { closeSync } from "node:fs";
import { constants } from "node:os";
import type { Readable } from "node:stream";
import { systemClock, within } from "../../runtime/clock.ts";
import { reasonOf } from "../../runtime/errors.ts";
import { note } from "../../runtime/output.ts";
import { type Runtime, readStream } from "../../runtime/runtime.ts";
import { STATE_LIMITS } from "../../transaction/state.ts";
import type { ReplyFields } from "../protocol.ts";
import { askAgent } from "./ask.ts";
import { STEP_VARIABLE } from "./protocol.ts";
import { UsageError } from "./usage-error.ts";

/** What a shell gives for a command that it cannot start. */
const NOT_STARTED = 127;
/** How long the output may stay open after the command has exited, as when a `tee` is still writing. */
const LATE_OUTPUT_MS = 1000;

/** Gives the stored output, or that of a command that has failed, with its exit status. */
export async function runStep(
  runtime: Runtime,
  [name, dashes, ...argv]: readonly string[],
): Promise<{ output: string; status: number }> {
  if (name === undefined || dashes !== "--" || argv.length === 0)
    throw new UsageError("inside a contract, use: step NAME -- COMMAND…");
  const call = (op: string, fields = {}) => askAgent({ type: "step", op, name, ...fields });
  const begun = await call("begin");
  if (!begun.idempotency_key) return { output: outputOf(begun), status: 0 };

  const env = { PRIME_IDEMPOTENCY_KEY: begun.idempotency_key, [STEP_VARIABLE]: JSON.stringify(name) };
  const { stdout, status } = await runCommand(runtime, argv, env);
  if (status !== 0) {
    await call("fail", { error: `its command exited with status ${status}` });
    return { output: stdout.toString(), status };
  }
  const error = faultOf(stdout);
  const stored = error
    ? await call("lose", { error })
    : await call("store", { value_json: JSON.stringify(stdout.toString()) });
  return { output: outputOf(stored), status };
}

function faultOf(stdout: Buffer): string | undefined {
  if (stdout.length > STATE_LIMITS.valueBytes) return "the command's output is over the limit of 1 MiB";
  return isUtf8(stdout) ? undefined : "the command's output is not UTF-8 text; pipe it through base64";
}

/** A value that a test or another language gave need not be text, and is then printed as JSON. */
function outputOf({ value_json = '""' }: ReplyFields): string {
  return value_json.startsWith('"') ? JSON.parse(value_json) : `${value_json}\n`;
}

async function runCommand(runtime: Runtime, [program = "", ...args]: readonly string[], env: Record<string, string>) {
  const chunks: Buffer[] = [];
  let size = 0;
  const onData = (chunk: Uint8Array) => {
    if (size <= STATE_LIMITS.valueBytes) chunks.push(Buffer.from(chunk));
    size += chunk.length;
  };
  const pipe = runtime.pipes?.open();
  const child = spawn(program, args, {
    env: { ...process.env, ...env },
    stdio: ["inherit", pipe?.writeEnd ?? "pipe", "inherit"],
  });
  const exited = new Promise<number>((resolve) => {
    child.on("exit", (status, signal) => resolve(status ?? 128 + constants.signals[signal as NodeJS.Signals]));
    child.on("error", (error) => {
      note(`step: ${program} cannot be started: ${reasonOf(error)}`);
      resolve(NOT_STARTED);
    });
  });
  if (pipe) closeSync(pipe.writeEnd);
  if (!child.pid) return { status: await exited, stdout: Buffer.alloc(0) };
  const reading = pipe ? runtime.read(pipe.readEnd, onData) : readStream(child.stdout as Readable, onData);
  const status = await exited;
  if (!(await within(systemClock, LATE_OUTPUT_MS, reading.done)))
    note(`step: ${program} has exited and left a process behind, whose later output is no part of the value`);
  return { status, stdout: Buffer.concat(chunks) };
}
