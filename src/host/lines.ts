export interface LineOptions {
  readonly maxBytes: number;
  onLine(line: string): void;
  /** A line went past the bound. It is dropped whole. */
  onOverflow(): void;
}

const NEWLINE = 0x0a;

/** Turns chunks, cut anywhere, into lines of text. */
export function lineReader({ maxBytes, onLine, onOverflow }: LineOptions): (chunk: Uint8Array) => void {
  let parts: Buffer[] = [];
  let size = 0;
  return (chunk) => {
    const bytes = Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length);
    for (let start = 0; start < bytes.length; ) {
      const newline = bytes.indexOf(NEWLINE, start);
      const end = newline < 0 ? bytes.length : newline;
      const fitted = size <= maxBytes;
      size += end - start;
      if (size > maxBytes) {
        parts = [];
        if (fitted) onOverflow();
      } else if (newline < 0) {
        parts.push(Buffer.from(bytes.subarray(start)));
      } else if (parts.length === 0) {
        onLine(bytes.toString("utf8", start, end));
      } else {
        onLine(Buffer.concat([...parts, bytes.subarray(start, end)]).toString());
        parts = [];
      }
      if (newline >= 0) size = 0;
      start = end + 1;
    }
  };
}
