// Turns the bytes of a file that a person saved into text.
import { ConfigError } from "./error.ts";

export type Encoding = "utf-8" | "utf-16le" | "utf-16be" | "utf-32le" | "utf-32be";

export interface DecodeOptions {
  /** For a format whose own tools read bytes, and so pass over a comment in any code page: .proto and PEM. */
  readonly allowsAnyCodePage?: boolean;
}

/** Decodes UTF-8, UTF-16 or UTF-32, drops a byte-order mark and turns every line end into "\n". */
export function decodeText(bytes: Uint8Array, name: string, { allowsAnyCodePage }: DecodeOptions = {}): string {
  const encoding = encodingOf(bytes);
  const decode = (fatal: boolean) => decodeAs(encoding, bytes, fatal).replace(/\r\n?/g, "\n");
  let text: string;
  try {
    text = decode(!allowsAnyCodePage);
  } catch {
    const lossy = decode(false);
    throw new ConfigError(`${name}:${placeOf(lossy, lossy.indexOf("\uFFFD"))}: ${notText(encoding, bytes)}`);
  }
  if (text.includes("\0")) throw new ConfigError(`${name}: ${notText(encoding, bytes)}`);
  return text;
}

/** These files start with an ASCII character, so zero bytes show the encoding even without a mark (YAML 1.2, 5.2). */
export function encodingOf([first, second, third, fourth]: Uint8Array): Encoding {
  if (first === 0 && second === 0) return "utf-32be";
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0))
    return third === 0 && fourth === 0 ? "utf-32le" : "utf-16le";
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  return "utf-8";
}

/** Why these bytes cannot be read in that encoding. A legacy code page has no mark, so the usual one is named. */
export function notText(encoding: Encoding, bytes: Uint8Array): string {
  const problem =
    encoding !== "utf-8"
      ? `this starts as ${encoding.toUpperCase()} text, but is cut off or is not text`
      : bytes.includes(0)
        ? "this is not UTF-8 text, but binary data or a mix with UTF-16"
        : "this is not UTF-8 text, but Windows-1252 (Latin-1) or another legacy code page";
  return `${problem}; save the file as UTF-8`;
}

/** "line:column" of an offset, both counted from 1. */
export function placeOf(text: string, offset: number): string {
  const lines = text.slice(0, offset).split("\n");
  return `${lines.length}:${(lines.at(-1)?.length ?? 0) + 1}`;
}

function decodeAs(encoding: Encoding, bytes: Uint8Array, fatal: boolean): string {
  if (!encoding.startsWith("utf-32")) return new TextDecoder(encoding, { fatal }).decode(bytes);
  // TextDecoder has no UTF-32.
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let text = "";
  for (let at = 0; at < bytes.length; at += 4) {
    const point = at + 4 > bytes.length ? Number.NaN : view.getUint32(at, encoding === "utf-32le");
    text += fatal || point <= 0x10ffff ? String.fromCodePoint(point) : "\uFFFD";
  }
  return text.replace(/^\uFEFF/, "");
}
