import { builtIn } from "../../runtime/built-in.ts";
import { codeOf, reasonOf } from "../../runtime/errors.ts";
import { LinkError } from "../error.ts";

/**
 * A gRPC frame is a compression flag, a 32-bit length, and a message of that many bytes (grpc/doc/PROTOCOL-HTTP2.md). It
 * has nothing to do with the HTTP/2 frames that carry it.
 */
const HEADER_BYTES = 5;

export function joinFrames(messages: readonly Uint8Array[]): Buffer {
  const bytes = Buffer.allocUnsafe(messages.reduce((sum, message) => sum + HEADER_BYTES + message.length, 0));
  let offset = 0;
  for (const message of messages) {
    bytes[offset] = 0;
    bytes.writeUInt32BE(message.length, offset + 1);
    bytes.set(message, offset + HEADER_BYTES);
    offset += HEADER_BYTES + message.length;
  }
  return bytes;
}

export type Decode<Message> = (bytes: Buffer, start: number, end: number) => Message;

/** Cuts a stream of bytes into messages, and inflates those that are compressed. */
export class FrameReader {
  /** Bytes that were pushed and not yet taken. */
  size = 0;
  /** The grpc-encoding that the peer has named. */
  encoding = "identity";
  #chunks: Buffer[] = [];
  /** Where the first chunk's unread part starts. */
  #offset = 0;

  constructor(private readonly maxBytes: number) {}

  push(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.size += chunk.length;
  }

  /** The next message, if all of it is here. It is decoded where it lies, because a Buffer of its own is costly. */
  take<Message>(decode: Decode<Message>): Message | undefined {
    if (this.size < HEADER_BYTES) return undefined;
    const header = this.#front(HEADER_BYTES);
    const flag = header[this.#offset] as number;
    if (flag !== 0) this.#checkCompression(flag);
    const length = header.readUInt32BE(this.#offset + 1);
    if (length > this.maxBytes) throw this.#tooLarge(`of ${length} bytes,`);
    const total = HEADER_BYTES + length;
    if (this.size < total) return undefined;
    const front = this.#front(total);
    const start = this.#offset + HEADER_BYTES;
    this.#offset += total;
    this.size -= total;
    if (this.#offset === front.length) {
      this.#chunks.shift();
      this.#offset = 0;
    }
    if (flag === 0) return decode(front, start, start + length);
    const inflated = this.#inflate(front.subarray(start, start + length));
    return decode(inflated, 0, inflated.length);
  }

  #checkCompression(flag: number): void {
    if (flag !== 1) throw new LinkError("status", `the server sent a message with the flag ${flag}, which is not gRPC`);
    if (this.encoding.toLowerCase() === "gzip") return;
    throw new LinkError(
      "status",
      `the server compressed a message, with grpc-encoding ${JSON.stringify(this.encoding.slice(0, 50))}; ` +
        "have it use gzip or no compression",
    );
  }

  #inflate(message: Buffer): Buffer {
    // Loaded only here, since most servers never compress.
    const { gunzipSync } = builtIn<typeof import("node:zlib")>("node:zlib");
    try {
      return gunzipSync(message, { maxOutputLength: this.maxBytes });
    } catch (error) {
      if (codeOf(error) === "ERR_BUFFER_TOO_LARGE") throw this.#tooLarge(`of ${message.length} bytes that inflates to`);
      throw new LinkError("status", `the server sent a gzip message that cannot be inflated: ${reasonOf(error)}`);
    }
  }

  #tooLarge(size: string): LinkError {
    return new LinkError(
      "too_large",
      `THE CONTRACT IS BLOCKED: the server sent a message ${size} over the stream's ceiling of ` +
        `${this.maxBytes}, and will send it again; raise max_transaction_bytes, or have it removed on Prime`,
    );
  }

  /** The first chunk. If it has fewer than that many unread bytes, the rest of them are moved to it from the next ones. */
  #front(bytes: number): Buffer {
    const first = this.#chunks[0] as Buffer;
    if (first.length - this.#offset >= bytes) return first;
    const joined = Buffer.allocUnsafe(bytes);
    let filled = first.copy(joined, 0, this.#offset);
    let used = 1;
    let rest = first;
    while (filled < bytes) {
      const chunk = this.#chunks[used++] as Buffer;
      const copied = chunk.copy(joined, filled);
      filled += copied;
      rest = chunk.subarray(copied);
    }
    this.#chunks.splice(0, used, ...(rest.length > 0 ? [joined, rest] : [joined]));
    this.#offset = 0;
    return joined;
  }
}
