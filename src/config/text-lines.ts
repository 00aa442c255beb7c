import { isUtf8 } from "node:buffer";
import { type Encoding, encodingOf, notText } from "./encoding.ts";
import { ConfigError } from "./error.ts";
import { MIB, nameOf, readChunks } from "./text-file.ts";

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
  const fault = (problem: string) => new ConfigError(`${name}:${number}: ${problem}`);
  const takeLine = (): TextLine => {
    const bytes = Buffer.concat(parts);
    if (!isUtf8(bytes)) throw fault(notText("utf-8", bytes));
    [parts, size] = [[], 0];
    return { place: `${name}:${number++}`, text: bytes.toString().replace(/^\uFEFF|\r$/g, "") };
  };
  for (const chunk of asUtf8(readChunks(path), fault)) {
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
function* asUtf8(chunks: Iterable<Buffer>, fault: (problem: string) => Error): Generator<Buffer> {
  let encoding: Encoding | undefined;
  let decoder: TextDecoder | undefined;
  const convert = (chunk?: Buffer) => {
    try {
      return Buffer.from(decoder?.decode(chunk, { stream: !!chunk }) ?? "");
    } catch {
      throw fault(notText(encoding ?? "utf-8", Buffer.of()));
    }
  };
  for (const chunk of chunks) {
    encoding ??= encodingOf(chunk);
    if (encoding.startsWith("utf-32")) throw fault("this is UTF-32 text; save the file as UTF-8");
    decoder ??= new TextDecoder(encoding, { fatal: true });
    yield decoder.encoding === "utf-8" ? chunk : convert(chunk);
  }
  yield convert();
}
