import { hash } from "node:crypto";

/** A UUID of version 8 (RFC 9562), made of a digest. Other services keep these: the same parts must always give the same key. */
export function idempotencyKey(
  ...parts: [chain: string, contract: string, id: string, identity: string, step: string]
): string {
  const bytes = hash("sha256", JSON.stringify(parts), "buffer");
  bytes.writeUInt8(0x80 | (bytes.readUInt8(6) & 0x0f), 6);
  bytes.writeUInt8(0x80 | (bytes.readUInt8(8) & 0x3f), 8);
  return bytes.toString("hex", 0, 16).replace(/(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}
