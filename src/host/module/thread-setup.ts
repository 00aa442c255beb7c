import type { Runtime } from "../../runtime/runtime.ts";
import { leftForThisThread } from "../../runtime/threads.ts";
import { type Compilation, compiledCodeOf } from "./compilation.ts";
import { showSourceLines } from "./source-lines.ts";
import { restoreErrorDetails, sendErrorDetailsToParent } from "./thread-errors.ts";
import { forwardOutputToParent } from "./thread-output.ts";

/** Readies a thread of the built-in runtime for the contract's code. */
export function prepareBuiltInThread(runtime: Runtime, compilation: Compilation | undefined): void {
  const compiled = compilation && compiledCodeOf(compilation);
  runtime.prepareForContract(compiled, compilation);
  if (compiled) showSourceLines(compiled);
  restoreErrorDetails();
}

/** The same for a worker thread that the contract has started. */
export function prepareWorker(runtime: Runtime): void {
  const left = leftForThisThread<Compilation | undefined>();
  prepareBuiltInThread(runtime, left?.data);
  sendErrorDetailsToParent();
  if (left?.forwardsOutput) forwardOutputToParent();
}
