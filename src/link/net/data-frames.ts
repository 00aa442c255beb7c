import { HEADER_BYTES, LONGEST_PAYLOAD } from "./frame-header.ts";

/** A frame's type and flags, read as one 16-bit number: DATA, and none. */
const PLAIN_DATA = 0x0000;

/**
 * grpc-go sends each message in a DATA frame of its own, and a runtime spends far more on a frame than on its bytes. This
 * joins the DATA frames of one stream that begin at `start`, in place. It gives the one frame that they become, and how
 * many bytes they took; or undefined if there is nothing to join.
 */
export function joinDataFrames(bytes: Buffer, start: number): { frame: Buffer; replacedBytes: number } | undefined {
  const firstLength = plainDataLength(bytes, start);
  if (firstLength === undefined) return undefined;
  const streamId = bytes.readUInt32BE(start + 5);
  let joinedLength = firstLength;
  let next = start + HEADER_BYTES + firstLength;
  for (;;) {
    const length = plainDataLength(bytes, next);
    if (length === undefined || length === 0) break;
    if (joinedLength + length > LONGEST_PAYLOAD || bytes.readUInt32BE(next + 5) !== streamId) break;
    const payloadAt = next + HEADER_BYTES;
    next = payloadAt + length;
    bytes.copyWithin(start + HEADER_BYTES + joinedLength, payloadAt, next);
    joinedLength += length;
  }
  if (joinedLength === firstLength) return undefined;
  bytes.writeUIntBE(joinedLength, start, 3);
  return { frame: bytes.subarray(start, start + HEADER_BYTES + joinedLength), replacedBytes: next - start };
}

/** Of the payload, if a whole DATA frame stands there that has no padding and does not end its stream. */
function plainDataLength(bytes: Buffer, at: number): number | undefined {
  if (bytes.length - at < HEADER_BYTES || bytes.readUInt16BE(at + 3) !== PLAIN_DATA) return undefined;
  const length = bytes.readUIntBE(at, 3);
  return at + HEADER_BYTES + length <= bytes.length ? length : undefined;
}
