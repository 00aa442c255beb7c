// Edits the HTTP/2 frames that the server sends, before the runtime reads them. goaway.ts, send-window.ts and
// data-frames.ts say why.
import { joinDataFrames } from "./data-frames.ts";
import { HEADER_BYTES, LONGEST_PAYLOAD } from "./frame-header.ts";

/** HEADERS and CONTINUATION. No other frame may follow either, unless it has END_HEADERS. */
const HEADER_BLOCK_TYPES = [0x01, 0x09];
const END_HEADERS = 0x04;
const NOTHING: Buffer = Buffer.alloc(0);

/** Is given one whole frame, and gives those that take its place. */
export type Edit = (frame: Buffer) => Buffer[];

export class FrameEditor {
  /** The start of a header, or of a frame that is to be edited. */
  #held = NOTHING;
  /** How much of a frame that is passed on as it is has yet to come. */
  #passing = 0;
  #isInHeaderBlock = false;
  #inserts: Buffer[] = [];

  /** `edits` is by frame type. */
  constructor(
    private readonly edits: Readonly<Record<number, Edit>>,
    private readonly pass: (bytes: Buffer) => void,
  ) {}

  /** Passes on a frame of our own, at the next place where one may stand. */
  insert(frame: Buffer): void {
    if (this.#passing === 0 && !this.#isInHeaderBlock) this.pass(frame);
    else this.#inserts.push(frame);
  }

  /** The chunk may be changed in place. */
  push(chunk: Buffer): void {
    const bytes = this.#held.length === 0 ? chunk : Buffer.concat([this.#held, chunk]);
    const out: Buffer[] = [];
    /** The bytes from `from` to `at` are unchanged, and are not in `out` yet. */
    let [from, at] = [0, 0];
    const replace = (length: number, frames: Buffer[]) => {
      out.push(bytes.subarray(from, at), ...frames);
      at = from = at + length;
    };
    for (;;) {
      const step = Math.min(this.#passing, bytes.length - at);
      at += step;
      this.#passing -= step;
      if (this.#passing > 0) break;
      if (this.#inserts.length > 0 && !this.#isInHeaderBlock) replace(0, this.#inserts.splice(0));
      if (bytes.length - at < HEADER_BYTES) break;

      const joined = joinDataFrames(bytes, at);
      if (joined) {
        replace(joined.replacedBytes, [joined.frame]);
        continue;
      }
      const [length, type] = [HEADER_BYTES + bytes.readUIntBE(at, 3), bytes.readUInt8(at + 3)];
      const edit = length <= HEADER_BYTES + LONGEST_PAYLOAD ? this.edits[type] : undefined;
      if (!edit) {
        this.#passing = length;
        this.#isInHeaderBlock = HEADER_BLOCK_TYPES.includes(type) && !(bytes.readUInt8(at + 4) & END_HEADERS);
      } else if (bytes.length - at >= length) replace(length, edit(bytes.subarray(at, at + length)));
      else break;
    }
    this.#held = at === bytes.length ? NOTHING : Buffer.from(bytes.subarray(at));
    out.push(bytes.subarray(from, at));
    for (const piece of out) if (piece.length > 0) this.pass(piece);
  }
}
