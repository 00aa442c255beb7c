import { LinkError } from "../error.ts";

/** A gRPC message is a compression flag, a 32-bit length, and that many bytes (grpc/doc/PROTOCOL-HTTP2.md). */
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

/** Cuts a stream of bytes into messages. */
export class FrameReader {
  /** Bytes that were pushed and not yet taken. */
  size = 0;
  #chunks: Buffer[] = [];
  /** Where the first chunk's unread part starts. */
  #offset = 0;

  constructor(private readonly maxBytes: number) {}

  push(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.size += chunk.length;
  }

  /** The next message, if all of it is here. */
  take(): Buffer | undefined {
    if (this.size < HEADER_BYTES) return undefined;
    const header = this.#front(HEADER_BYTES);
    if (header[this.#offset] !== 0)
      throw new LinkError("status", "the server compressed a message, which we never offered");
    const length = header.readUInt32BE(this.#offset + 1);
    if (length > this.maxBytes) {
      throw new LinkError(
        "too_large",
        `THE CONTRACT IS BLOCKED: the server sent a message of ${length} bytes, over the stream's ceiling of ` +
          `${this.maxBytes}, and will send it again; raise max_transaction_bytes, or have it removed on Prime`,
      );
    }
    const total = HEADER_BYTES + length;
    if (this.size < total) return undefined;
    const front = this.#front(total);
    const message = front.subarray(this.#offset + HEADER_BYTES, this.#offset + total);
    this.#offset += total;
    this.size -= total;
    if (this.#offset === front.length) {
      this.#chunks.shift();
      this.#offset = 0;
    }
    return message;
  }

  /** The first chunk, joined with the rest if it has fewer than that many unread bytes. */
  #front(bytes: number): Buffer {
    const first = this.#chunks[0] as Buffer;
    if (first.length - this.#offset >= bytes) return first;
    const joined = Buffer.concat([first.subarray(this.#offset), ...this.#chunks.slice(1)]);
    [this.#chunks, this.#offset] = [[joined], 0];
    return joined;
  }
}
