import type { Runtime } from "../../runtime/runtime.ts";
import { leftForThisThread } from "../../runtime/threads.ts";
import { type Compilation, compiledCodeOf } from "./program.ts";
import { showSourceLines } from "./source-lines.ts";
import { forwardOutputToParent } from "./thread-output.ts";

/** Readies a thread of the built-in runtime for the contract's code. */
export function prepareThread(runtime: Runtime, compilation: Compilation | undefined): void {
  const compiled = compilation && compiledCodeOf(compilation);
  runtime.prepareForContract(compiled, compilation);
  if (compiled) showSourceLines(compiled);
}

/** The same for a worker thread that the contract has started. */
export function prepareWorker(runtime: Runtime): void {
  const left = leftForThisThread<Compilation | undefined>();
  prepareThread(runtime, left?.data);
  if (left?.forwardsOutput) forwardOutputToParent();
}
