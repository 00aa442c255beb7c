import type { Edit } from "./frame-editor.ts";
import { HEADER_BYTES } from "./frame-header.ts";

const [SETTINGS, WINDOW_UPDATE] = [0x04, 0x08];
const INITIAL_WINDOW_SIZE = 0x04;
/** A setting with an unknown id is ignored (RFC 9113, 6.5.2). */
const UNKNOWN_SETTING = 0xfafa;
const SETTING_BYTES = 6;
const DEFAULT_WINDOW = 65_535;
const LARGEST_WINDOW = 0x7fffffff;

/**
 * For a runtime that does not apply a new SETTINGS_INITIAL_WINDOW_SIZE to a stream that is open (RFC 9113, 6.9.2). grpc-go
 * raises that setting as it measures the link, and then waits for more than such a runtime believes that it may send. So
 * the runtime is shown only the first value, and each later change is turned into WINDOW_UPDATEs for the newest stream.
 */
export class SendWindow {
  readonly edits: Record<number, Edit> = {
    [SETTINGS]: (frame) => this.#onSettings(frame),
    [WINDOW_UPDATE]: (frame) => this.#onWindowUpdate(frame),
  };
  #shown: number | undefined;
  #actual = DEFAULT_WINDOW;
  #streamId: number | undefined;
  /** What the stream may send beyond what the runtime believes. A lowered window makes it negative. */
  #owed = 0;

  /** Gives the frames to insert for a new stream. */
  onStream(id: number): Buffer[] {
    [this.#streamId, this.#owed] = [id, this.#actual - (this.#shown ?? this.#actual)];
    return this.#pay();
  }

  #onSettings(frame: Buffer): Buffer[] {
    const before = this.#actual;
    for (let at = HEADER_BYTES; at + SETTING_BYTES <= frame.length; at += SETTING_BYTES) {
      if (frame.readUInt16BE(at) !== INITIAL_WINDOW_SIZE || frame.readUInt32BE(at + 2) > LARGEST_WINDOW) continue;
      this.#actual = frame.readUInt32BE(at + 2);
      if (this.#shown !== undefined) frame.writeUInt16BE(UNKNOWN_SETTING, at);
    }
    this.#shown ??= this.#actual;
    this.#owed += this.#actual - before;
    return [frame, ...this.#pay()];
  }

  #onWindowUpdate(frame: Buffer): Buffer[] {
    const isOurs = frame.length === HEADER_BYTES + 4 && frame.readUInt32BE(5) === this.#streamId;
    if (!isOurs || this.#owed === 0) return [frame];
    this.#owed += frame.readUInt32BE(HEADER_BYTES) & LARGEST_WINDOW;
    return this.#pay();
  }

  #pay(): Buffer[] {
    if (this.#streamId === undefined || this.#owed <= 0) return [];
    const frame = Buffer.from([0, 0, 4, WINDOW_UPDATE, 0, 0, 0, 0, 0, 0, 0, 0, 0]);
    frame.writeUInt32BE(this.#streamId, 5);
    frame.writeUInt32BE(this.#owed, HEADER_BYTES);
    this.#owed = 0;
    return [frame];
  }
}
