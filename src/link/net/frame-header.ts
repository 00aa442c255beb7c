/** A frame starts with a 24-bit length, a type, flags and a stream id (RFC 9113, 4.1). */
export const HEADER_BYTES = 9;
/** We never allow a longer payload, so a frame that claims one is left for the runtime to refuse. */
export const LONGEST_PAYLOAD = 16_384;
