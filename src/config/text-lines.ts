import { isUtf8 } from "node:buffer";
import { ConfigError } from "./error.ts";
import { encodingOf, MIB, nameOf, readChunks } from "./text-file.ts";

export interface TextLine {
  /** "file:line" */
  readonly place: string;
  readonly text: string;
}

const NEWLINE = 0x0a;

/** Like `readTextFile`, for a file of any size: only one line at a time is in memory. */
export function* readTextLines(path: string, maxLineBytes: number): Generator<TextLine> {
  const name = nameOf(path);
  let [number, size] = [1, 0];
  let parts: Buffer[] = [];
  const notText = () => new ConfigError(`${name}:${number}: this is not UTF-8 or UTF-16 text; save the file as UTF-8`);
  const takeLine = (): TextLine => {
    const bytes = Buffer.concat(parts);
    if (!isUtf8(bytes)) throw notText();
    [parts, size] = [[], 0];
    return { place: `${name}:${number++}`, text: bytes.toString().replace(/^\uFEFF|\r$/g, "") };
  };
  for (const chunk of asUtf8(readChunks(path), notText)) {
    for (let start = 0; start < chunk.length; ) {
      const newline = chunk.indexOf(NEWLINE, start);
      const end = newline < 0 ? chunk.length : newline;
      parts.push(chunk.subarray(start, end));
      size += end - start;
      if (size > maxLineBytes)
        throw new ConfigError(`${name}:${number}: this line is longer than the limit of ${maxLineBytes / MIB} MiB`);
      if (newline >= 0) yield takeLine();
      start = end + 1;
    }
  }
  if (size > 0) yield takeLine();
}

/** PowerShell's `>` writes UTF-16. */
function* asUtf8(chunks: Iterable<Buffer>, notText: () => Error): Generator<Buffer> {
  let decoder: TextDecoder | undefined;
  const convert = (chunk?: Buffer) => {
    try {
      return Buffer.from(decoder?.decode(chunk, { stream: !!chunk }) ?? "");
    } catch {
      throw notText();
    }
  };
  for (const chunk of chunks) {
    decoder ??= new TextDecoder(encodingOf(chunk), { fatal: true });
    yield decoder.encoding === "utf-8" ? chunk : convert(chunk);
  }
  yield convert();
}
