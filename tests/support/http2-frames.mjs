export const http2Frame = (type, payload, { flags = 0, stream = 0 } = {}) =>
  Buffer.concat([Buffer.from([0, payload.length >> 8, payload.length & 255, type, flags, 0, 0, 0, stream]), payload]);

/** Leaves out a last frame that is not whole. */
export function http2FramesIn(bytes) {
  const frames = [];
  for (let at = 0; at + 9 <= bytes.length; ) {
    const end = at + 9 + bytes.readUIntBE(at, 3);
    const header = { type: bytes[at + 3], flags: bytes[at + 4], stream: bytes.readUInt32BE(at + 5) };
    if (end <= bytes.length) frames.push({ ...header, payload: bytes.subarray(at + 9, end) });
    at = end;
  }
  return frames;
}
