import { placeOf } from "./encoding.ts";

/** Text that was copied from a page or a chat often brings its fence along. */
export function fenceFault(text: string, name: string): string | undefined {
  const fence = /^(```|~~~)[`~]*[ \t]*[\w-]*[ \t]*$/m.exec(text);
  if (!fence) return undefined;
  return `${name}:${placeOf(text, fence.index)}: this line is a Markdown code fence (${fence[1]}); remove the fences, and any text outside them`;
}
