// The start of a module contract's process on the built-in runtime, and of the compiler's.
import { blockThread } from "../../runtime/block-thread.ts";
import { codeOf } from "../../runtime/errors.ts";
import { fs } from "../../runtime/fs.ts";
import type { Runtime } from "../../runtime/runtime.ts";
import { COMPILE_FLAG } from "../compiler/messages.ts";
import { TO_HOST_DESCRIPTOR } from "../protocol.ts";
import type { Compilation } from "./compilation.ts";
import { serveModule } from "./host.ts";
import { prepareBuiltInThread } from "./thread-setup.ts";

/** The arguments are the contract's path and, if it was compiled, the size of the preamble that holds the code. */
export async function hostMain(runtime: Runtime, [path = "", detail]: readonly string[]): Promise<void> {
  if (path === COMPILE_FLAG) return await (await import("../compiler/main.ts")).serveCompiler(detail ?? "");
  const compilation: Compilation | undefined = detail ? JSON.parse(readPreamble(Number(detail))) : undefined;
  prepareBuiltInThread(runtime, compilation);
  await serveModule(runtime, path);
}

function readPreamble(size: number): string {
  const bytes = Buffer.alloc(size);
  for (let filled = 0; filled < size; ) {
    try {
      const read = fs.readSync(TO_HOST_DESCRIPTOR, bytes, filled, size - filled, null);
      if (read === 0) throw new Error("the agent went away before it had sent the contract's code");
      filled += read;
    } catch (error) {
      if (codeOf(error) !== "EAGAIN") throw error;
      blockThread(1);
    }
  }
  return bytes.toString();
}
