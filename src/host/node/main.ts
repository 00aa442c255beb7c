// The start of a module contract's process on Node. It arrives bundled, with all that it imports.
import { nodeRuntime } from "../../runtime/node.ts";
import type { Compilation } from "../module/compilation.ts";
import { serveModule } from "../module/host.ts";
import { removeEvalGlobals } from "./globals.ts";
import { prepareNodeThread } from "./loader.ts";

export interface NodeStart {
  readonly path: string;
  /** The bundle of loader.ts. */
  readonly loader: string;
  readonly compilation: Compilation;
}

export async function main({ path, loader, compilation }: NodeStart): Promise<void> {
  removeEvalGlobals();
  await serveModule(nodeRuntime(prepareNodeThread(loader, compilation)), path);
}
