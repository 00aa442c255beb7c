import { LinkError } from "../error.ts";
import type { Edit } from "./frame-editor.ts";
import { HEADER_BYTES } from "./frame-header.ts";

const GOAWAY = 0x07;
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
 * Takes the GOAWAY frames out of what the server sends. Deno stops pinging on a session that has seen one, and holds back
 * its SETTINGS, although the stream may still have a long upload to finish.
 */
export function takeOutGoaways(onGoaway: (goaway: Goaway) => void): Record<number, Edit> {
  const edit: Edit = (frame) => {
    // One that is too short is left for the runtime to refuse.
    if (frame.length < HEADER_BYTES + FIXED_BYTES) return [frame];
    onGoaway(parseGoaway(frame.subarray(HEADER_BYTES)));
    return [];
  };
  return { [GOAWAY]: edit };
}

function parseGoaway(payload: Buffer): Goaway {
  const code = payload.readUInt32BE(4);
  const text = payload.toString("utf8", FIXED_BYTES, FIXED_BYTES + MOST_TEXT_BYTES);
  const detail = `${text && ` ${JSON.stringify(text)}`}${code === 0 ? "" : ` (HTTP/2 code ${code})`}`;
  const reason =
    text === "too_many_pings"
      ? new LinkError(text, "the server sent GOAWAY too_many_pings")
      : new LinkError("goaway", `the server sent GOAWAY${detail}`);
  return { lastStreamId: payload.readUInt32BE(0) & 0x7fffffff, graceful: code === 0, reason };
}
