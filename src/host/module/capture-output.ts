import { writeAll } from "../../runtime/output.ts";
import { captureDescriptorWrites } from "./descriptor-writes.ts";
import { type Print, replaceStandardStreams } from "./standard-streams.ts";
import { creditThreadOutput } from "./thread-output.ts";

/**
 * Offers all that the contract prints to `capture`, in the asynchronous context of the transaction that printed it.
 * What that declines goes to the real descriptors. `running` gives the current context's attempt while it runs.
 */
export function captureOutput(capture: (text: string) => boolean, running: () => object | undefined): void {
  const print: Print = (descriptor, text) => capture(text) || writeAll(descriptor, text);
  replaceStandardStreams(print, running);
  captureDescriptorWrites(capture);
  creditThreadOutput(running);
}
