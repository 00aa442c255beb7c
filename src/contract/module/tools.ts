// Runs the short-lived programs that a module contract needs before it starts. contract_memory_mb is not for them.
import {
  COMPILE_FLAG,
  COMPILE_TIMEOUT_MS,
  type CompileRequest,
  MAX_COMPILED_BYTES,
} from "../../host/compiler/messages.ts";
import { within } from "../../runtime/clock.ts";
import { Children, type ChildrenOptions } from "../process/children.ts";

export type ToolOptions = Omit<ChildrenOptions, "memoryMb">;

const MAX_COMPLAINT_BYTES = 8192;

export async function askCompiler<Answer>(request: CompileRequest, options: ToolOptions): Promise<Answer> {
  const argv = [...options.runtime.moduleHost, COMPILE_FLAG, JSON.stringify(request)];
  return JSON.parse(await outputOf({ name: "the TypeScript compiler", argv, timeoutMs: COMPILE_TIMEOUT_MS }, options));
}

/** Throws unless the program ends well and in time. */
export async function outputOf(
  { name, argv, timeoutMs }: { name: string; argv: readonly string[]; timeoutMs: number },
  options: ToolOptions,
): Promise<string> {
  const children = new Children({ ...options, memoryMb: 0 });
  const chunks: Buffer[] = [];
  let size = 0;
  let complaint = "";
  try {
    const child = children.start({
      argv,
      onStdout(chunk) {
        size += chunk.length;
        if (size <= MAX_COMPILED_BYTES) chunks.push(Buffer.from(chunk));
        else child.kill(`gave more than ${MAX_COMPILED_BYTES} bytes`);
      },
      onStderr(chunk) {
        if (complaint.length < MAX_COMPLAINT_BYTES) complaint += Buffer.from(chunk).toString();
      },
    });
    if (!(await within(options.clock, timeoutMs, child.exited))) child.kill(`took more than ${timeoutMs / 1000} s`);
    const { status, how, killedFor } = await child.exited;
    if (status === 0 && !killedFor) return Buffer.concat(chunks).toString();
    throw new Error(`${name} ${killedFor ?? how}${complaint && `: ${complaint.trim()}`}`);
  } finally {
    children.close();
  }
}
