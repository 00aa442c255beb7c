import { LinkError } from "../error.ts";

/** A frame starts with a 24-bit length, a type, flags and a stream id (RFC 9113, 4.1). */
const HEADER_BYTES = 9;
const LENGTH_BYTES = 3;
const GOAWAY = 0x07;
/** Frames of an unknown type are ignored (RFC 9113, 5.5). */
const UNKNOWN_TYPE = 0xf7;
/** A GOAWAY holds the last stream's id, an error code, and any text. */
const FIXED_BYTES = 8;
const MOST_TEXT_BYTES = 200;

export interface Goaway {
  /** The server will never serve a stream with a higher id. */
  readonly lastStreamId: number;
  /** Whether the streams up to that one may go on. */
  readonly graceful: boolean;
  readonly reason: LinkError;
}

/**
 * Takes the GOAWAY frames out of what the server sends, by giving them an unknown type. Deno stops pinging on a session
 * that has seen one, and holds back its SETTINGS, although the stream may still have a long upload to finish.
 */
export class GoawayFilter {
  /** Within the present frame, header included. */
  #position = 0;
  #length = 0;
  /** The payload so far, if the present frame is a GOAWAY. */
  #payload: number[] | undefined;

  constructor(private readonly onGoaway: (goaway: Goaway) => void) {}

  /** Changes the chunk in place. */
  filter(chunk: Uint8Array): void {
    for (let at = 0; at < chunk.length; ) {
      const step = this.#position < HEADER_BYTES ? this.#readHeader(chunk, at) : this.#readPayload(chunk, at);
      at += step;
      this.#position += step;
      if (this.#position < HEADER_BYTES + this.#length) continue;
      if (this.#payload) this.onGoaway(parseGoaway(Buffer.from(this.#payload)));
      this.#position = 0;
      this.#length = 0;
      this.#payload = undefined;
    }
  }

  #readHeader(chunk: Uint8Array, at: number): number {
    if (this.#position < LENGTH_BYTES) this.#length = this.#length * 256 + (chunk[at] as number);
    // One that is too short is left for the runtime to refuse.
    else if (this.#position === LENGTH_BYTES && chunk[at] === GOAWAY && this.#length >= FIXED_BYTES) {
      chunk[at] = UNKNOWN_TYPE;
      this.#payload = [];
    }
    return 1;
  }

  #readPayload(chunk: Uint8Array, at: number): number {
    const step = Math.min(chunk.length - at, HEADER_BYTES + this.#length - this.#position);
    const kept = this.#payload;
    kept?.push(...chunk.subarray(at, at + Math.min(step, FIXED_BYTES + MOST_TEXT_BYTES - kept.length)));
    return step;
  }
}

function parseGoaway(payload: Buffer): Goaway {
  const code = payload.readUInt32BE(4);
  const text = payload.toString("utf8", FIXED_BYTES);
  const detail = `${text && ` ${JSON.stringify(text)}`}${code === 0 ? "" : ` (HTTP/2 code ${code})`}`;
  const reason =
    text === "too_many_pings"
      ? new LinkError(text, "the server sent GOAWAY too_many_pings")
      : new LinkError("goaway", `the server sent GOAWAY${detail}`);
  return { lastStreamId: payload.readUInt32BE(0) & 0x7fffffff, graceful: code === 0, reason };
}
